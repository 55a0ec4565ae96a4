<?php
require 'common.php';

$error = '';
if (posted()) {
    if (isset(USERS[$_POST['username']]) && $_POST['password'] === PASSWORD) {
        session_regenerate_id(true);
        $_SESSION['user'] = $_POST['username'];
    }
    $error = '<p>Wrong password</p>';
}
if (isset($_SESSION['user'])) {
    redirect('/');
}
$fields = '<label>User name <input name="username"></label>'
    . '<label>Password <input name="password" type="password"></label>';
page('Log in', $error . form('/login.php', 'Log in', $fields));
