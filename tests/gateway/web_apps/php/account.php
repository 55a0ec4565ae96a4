<?php
require 'common.php';

$user = signed_in_user();
['number' => $number, 'role' => $role] = USERS[$user];
page('Account', <<<HTML
    <dl>
      <dt>Number</dt><dd id="number">$number</dd>
      <dt>Name</dt><dd id="name">$user</dd>
      <dt>Role</dt><dd id="role">$role</dd>
    </dl>
    HTML);
