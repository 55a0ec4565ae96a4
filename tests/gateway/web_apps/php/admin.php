<?php
require 'common.php';

// The role is not checked here: that is left to the gateway.
page('Administration', 'Welcome, ' . signed_in_user());
