<?php
// A plain session app that knows nothing of the gateway.

const USERS = ['ann' => ['number' => 1, 'role' => 'admin'], 'bob' => ['number' => 2, 'role' => 'user']];
const PASSWORD = 'correct-horse-battery';

session_start();
$_SESSION['csrf'] ??= bin2hex(random_bytes(16));

function redirect(string $location): never
{
    header("Location: $location");
    exit;
}

function signed_in_user(): string
{
    return $_SESSION['user'] ?? redirect('/login.php');
}

/** Whether a form was posted. One without this session's token is sent back. */
function posted(): bool
{
    if ($_SERVER['REQUEST_METHOD'] !== 'POST') {
        return false;
    }
    return hash_equals($_SESSION['csrf'], $_POST['csrf'] ?? '') || redirect($_SERVER['SCRIPT_NAME']);
}

function form(string $action, string $button, string $fields = ''): string
{
    $token = "<input type=\"hidden\" name=\"csrf\" value=\"{$_SESSION['csrf']}\">";
    return "<form method=\"post\" action=\"$action\">$token$fields<button>$button</button></form>";
}

function page(string $title, string $body): void
{
    echo "<!DOCTYPE html><title>$title</title><h1>$title</h1>$body";
}
