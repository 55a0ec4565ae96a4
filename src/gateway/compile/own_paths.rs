//! The paths that the gateway answers itself.

use super::{auth_prefix, issues_tokens};
use crate::config::{Config, Scope};
use crate::gateway::Login;
use crate::policy::{Endpoint, Hosts, Own, OwnPath, Pattern};

pub(super) fn compile(config: &Config, root: Scope<'_>, logins: &[Login]) -> Vec<OwnPath> {
    let (mut paths, anywhere) = (Vec::new(), Hosts::default());
    let (issues, prefix) = (issues_tokens(config), auth_prefix(config));
    let endpoints = [
        ("me", Endpoint::Me, true),
        ("refresh", Endpoint::Refresh, issues),
        ("logout", Endpoint::Logout, issues),
        ("jwks.json", Endpoint::Jwks, issues),
        ("verify", Endpoint::Verify, config.forward_auth),
    ];
    let scope = root.at("auth_prefix");
    if prefix.is_empty() || scope.check(Pattern::exact(prefix)).is_some() {
        for (name, endpoint, _) in endpoints.into_iter().filter(|(.., is_on)| *is_on) {
            add(&mut paths, &format!("{prefix}/{name}"), Own::Endpoint(endpoint), &anywhere, scope);
        }
    }
    for (key, list, endpoint) in [
        ("refresh_path", &config.refresh_path, Endpoint::Refresh),
        ("logout_path", &config.logout_path, Endpoint::Logout),
    ] {
        for (path, scope) in root.at(key).each(list) {
            add(&mut paths, path, Own::Endpoint(endpoint), &anywhere, scope);
        }
    }
    let logins = || root.at("login").each(logins).enumerate();
    for (index, (login, scope)) in logins() {
        for path in &login.paths {
            add(&mut paths, path, Own::Login(index), &login.hosts, scope.at("path"));
        }
    }
    for (index, (login, scope)) in logins().filter(|(_, (login, _))| login.page.starts_with('/')) {
        let path = login.page.split(['?', '#']).next().unwrap_or_default();
        add(&mut paths, path, Own::LoginPage(index), &login.hosts, scope.at("page"));
    }
    paths
}

fn add(paths: &mut Vec<OwnPath>, path: &str, purpose: Own, hosts: &Hosts, scope: Scope<'_>) {
    let hides_it =
        |other: &&OwnPath| other.path.as_str().eq_ignore_ascii_case(path) && other.hosts.covers(hosts);
    match (paths.iter().find(hides_it).map(|other| other.purpose), purpose) {
        (None, _) => paths.extend(scope.check(Pattern::exact(path)).map(|path| OwnPath {
            path,
            purpose,
            hosts: hosts.clone(),
        })),
        (Some(other), _) if other == purpose => {}
        (Some(Own::Login(_) | Own::LoginPage(_)), Own::LoginPage(_)) => {}
        (Some(_), _) => {
            scope.fault(format!("the gateway already answers {path} for another purpose"), "use another path")
        }
    }
}
