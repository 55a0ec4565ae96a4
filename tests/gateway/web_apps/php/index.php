<?php
require 'common.php';

$user = signed_in_user();
if (posted()) {
    $_SESSION['notes'][] = $_POST['note'];
    redirect('/');
}
$notes = implode(array_map(fn ($note) => '<li>' . htmlspecialchars($note) . '</li>', $_SESSION['notes'] ?? []));
$add = form('/', 'Add', '<label>Note <input name="note"></label>');
page("Notes of $user", form('/logout.php', 'Log out') . "<ul>$notes</ul>$add");
