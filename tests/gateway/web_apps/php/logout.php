<?php
require 'common.php';

if (posted()) {
    session_destroy();
}
redirect('/login.php');
