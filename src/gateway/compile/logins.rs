//! The ways to sign in.

use std::num::NonZeroU32;

use governor::{Quota, RateLimiter};
use quick_cache::sync::Cache;

use super::{auth_prefix, routes, upstreams};
use crate::config::{self, Config, Either, Problem, Scope, UserFields};
use crate::gateway::login::Imports;
use crate::gateway::{BackendLogin, Keep, Login, Method, Profile, Upstream};
use crate::policy::cookies::Names;
use crate::policy::{Condition, Locator, LoginDoor, Pattern, Route, UserSource, host_name};
use crate::session::{Account, Accounts, PasswordHash};
use crate::token::{ClaimMap, User};

const IMPORTS_PER_SECOND: NonZeroU32 = NonZeroU32::new(20).unwrap();

/// Also tells each upstream what its logins keep.
pub(super) fn compile(config: &Config, root: Scope<'_>, upstreams: &mut [Upstream]) -> Vec<Login> {
    let each = root.at("login").each(&config.login);
    let logins: Vec<Login> = each.filter_map(|(entry, scope)| login(config, entry, root, scope)).collect();
    for backend in logins.iter().filter_map(Login::backend) {
        let Some(keep) = &backend.keep else { continue };
        let all = upstreams[backend.upstream].keep.get_or_insert_default();
        all.cookies.0.extend_from_slice(&keep.cookies.0);
        all.gone.extend_from_slice(&keep.gone);
    }
    logins
}

/// A login with no `host` would take the passwords meant for another site's backend.
pub(super) fn warn_of_other_sites(logins: &[Login], routes: &[Route], list: Scope<'_>) {
    for (index, login) in logins.iter().enumerate().filter(|(_, login)| login.hosts.is_any()) {
        let Some(upstream) = login.backend().map(|backend| Some(backend.upstream)) else { continue };
        let serves =
            |site: &Route| routes.iter().any(|route| route.upstream == upstream && route.hosts == site.hosts);
        if let Some(site) = routes
            .iter()
            .find(|route| !route.hosts.is_any() && route.pattern.as_str() == "/**" && !serves(route))
        {
            let message = format!(
                "this login also takes {} on {}, which is another upstream's",
                login.path(),
                site.hosts.0.join(", ")
            );
            list.item(index).warn(message, "give it a `host` with the names on which it should apply");
        }
    }
}

/// The backends' own login paths, behind every upstream that shares a server with theirs.
pub(super) fn doors(logins: &[Login], upstreams: &[Upstream]) -> Vec<LoginDoor> {
    let places = |index: usize| upstreams[index].pool.settings.servers.iter().map(|server| &server.place);
    let mut doors = Vec::new();
    for (login, backend) in logins.iter().filter_map(|login| Some((login, login.backend()?))) {
        let is_same =
            |other: &usize| places(*other).any(|place| places(backend.upstream).any(|own| own == place));
        let same: Vec<usize> = (0..upstreams.len()).filter(is_same).collect();
        let paths = backend.upstream_path.as_ref().map_or(&login.paths[..], std::slice::from_ref);
        let door = |path: &String| match path.split('/').any(is_script) {
            true => Pattern::parse(&format!("{}/**", path.trim_end_matches('/'))),
            false => Pattern::exact(path),
        };
        let patterns = paths.iter().filter_map(|path| door(path).ok());
        doors.extend(patterns.map(|path| LoginDoor { path, upstreams: same.clone() }));
    }
    doors
}

/// One such as `login.php` also runs for `login.php/anything`.
fn is_script(segment: &str) -> bool {
    segment.rsplit_once('.').is_some_and(|(_, ending)| ending.starts_with(char::is_alphabetic))
}

fn login(config: &Config, entry: &config::Login, root: Scope<'_>, scope: Scope<'_>) -> Option<Login> {
    let paths = if entry.path.is_empty() {
        vec![format!("{}/login", auth_prefix(config))]
    } else {
        entry.path.to_vec()
    };
    let page = entry.page.clone().unwrap_or_else(|| paths[0].clone());
    let is_url = ["http://", "https://"].iter().any(|scheme| page.starts_with(scheme));
    if entry.page.is_some()
        && !((is_url || page.starts_with('/')) && page.bytes().all(|byte| byte.is_ascii_graphic()))
    {
        scope.at("page").fault("this is neither a path nor a URL", "write it as /signin");
    }
    if entry.cookies == Some(true) && !config.cookies.enabled {
        scope.at("cookies").fault("browser mode is off", "add `cookies: { enabled: true }` at the top level");
    }
    let method = if entry.users.is_some() || entry.users_file.is_some() {
        Method::Accounts(accounts(entry, scope))
    } else {
        Method::Backend(Box::new(backend(config, entry, root, scope)?))
    };
    let kept = entry.keep.iter().flat_map(|keep| keep.cookies.iter());
    Some(Login {
        backend_cookies: Names(kept.chain(entry.clear_cookies.iter()).cloned().collect()),
        cookie_scopes: cookie_scopes(entry, &[&paths[0], &page], scope),
        hosts: routes::hosts(&entry.host, scope),
        account_field: entry.account_field.clone(),
        in_cookies: config.cookies.enabled && entry.cookies != Some(false),
        paths,
        page,
        method,
    })
}

fn cookie_scopes(entry: &config::Login, paths: &[&str], scope: Scope<'_>) -> Vec<String> {
    let parse = |text: &String| {
        let name = host_name(text.trim_start_matches('.').as_bytes())
            .filter(|name| !name.is_empty() && !text.contains(':'));
        name.map(|name| format!("; Domain={name}"))
            .ok_or_else(|| Problem::new("this is not a domain", "write it as app.example"))
    };
    let domain = entry.cookie_domain.as_ref().and_then(|text| scope.at("cookie_domain").check(parse(text)));
    let (paths, domains) = (cookie_paths(paths), std::iter::once(String::new()).chain(domain));
    domains.flat_map(|domain| paths.iter().map(move |path| format!("Path={path}{domain}"))).collect()
}

/// The root, and each directory above the login, since an app sets its cookie on its context path.
fn cookie_paths(paths: &[&str]) -> Vec<String> {
    let mut all = indexmap::indexset! { "/".to_owned() };
    for path in paths
        .iter()
        .filter(|path| path.starts_with('/'))
        .filter_map(|path| path.split(['?', ';', '#']).next())
    {
        let parents = path.trim_end_matches('/').match_indices('/').skip(1).take(2);
        all.extend(parents.flat_map(|(at, _)| [path[..at].to_owned(), path[..=at].to_owned()]));
    }
    all.into_iter().collect()
}

fn accounts(entry: &config::Login, scope: Scope<'_>) -> Accounts {
    let for_backends = [
        ("upstream", entry.upstream.is_some()),
        ("upstream_path", entry.upstream_path.is_some()),
        ("success", entry.success.is_some()),
        ("failure", entry.failure.is_some()),
        ("user", entry.user.is_some()),
        ("profile", entry.profile.is_some()),
        ("recheck", entry.recheck.is_some()),
        ("keep", entry.keep.is_some()),
    ];
    for (key, _) in for_backends.into_iter().filter(|(_, given)| *given) {
        let fix = "remove it, or list the backend's login as a second entry";
        scope.at(key).fault(format!("`{key}` is for a backend's login, and this one has its own users"), fix);
    }
    let account = |(id, account): (&String, &config::Account)| {
        let scope = scope.at("users").at(id).at("password");
        let hash = scope.check(PasswordHash::parse(&scope.secret(&account.password)?))?;
        let name = account.name.clone().or_else(|| Some(id.clone()));
        let user = User { id: id.clone(), name, roles: account.roles.to_vec(), ..User::default() };
        Some((id.clone(), Account { hash, user }))
    };
    if let Some(path) = &entry.users_file {
        scope.at("users_file").read(path, Accounts::parse_file);
    }
    Accounts {
        listed: entry.users.iter().flatten().filter_map(account).collect(),
        file: entry.users_file.as_ref().map(|path| scope.resolve(path)),
    }
}

fn backend(
    config: &Config,
    entry: &config::Login,
    root: Scope<'_>,
    scope: Scope<'_>,
) -> Option<BackendLogin> {
    let condition = |key, given: &Option<config::Condition>| super::condition(given.as_ref()?, scope.at(key));
    if entry.success.is_none() {
        scope.fault(
            "a login needs `success`, since many backends answer 200 to a wrong password",
            "add the answer that proves a login, such as `success: { json: { /code: 200 } }`",
        );
    }
    if let Some(path) = &entry.upstream_path {
        scope.at("upstream_path").check(Pattern::exact(path));
    }
    let (success, failure) = (condition("success", &entry.success), condition("failure", &entry.failure));
    let keep = entry.keep.as_ref().map(|keep| self::keep(keep, scope.at("keep")));
    let profile = entry.profile.as_ref().map(|profile| {
        scope
            .at("profile")
            .at("path")
            .check(Pattern::exact(profile.path.split('?').next().unwrap_or_default()));
        let bearer = profile.bearer.as_ref().map(|pointer| pointer.0.0.clone());
        Profile { path: profile.path.clone(), bearer: bearer.or_else(|| keep.as_ref()?.bearer.clone()) }
    });
    let recheck = match &entry.recheck {
        None | Some(Either::Short(false)) => None,
        Some(Either::Short(true)) => Some(Vec::new()),
        Some(Either::Full(full)) => Some(conditions(&full.disabled, scope.at("recheck").at("disabled"))),
    };
    if recheck.is_some() && (profile.is_none() || keep.is_none()) && !scope.is_damaged() {
        scope.at("recheck").fault(
            "`recheck` needs a page to call and a credential to call it with",
            "give `profile` and `keep`",
        );
    }
    let imports = entry.keep.as_ref().filter(|keep| keep.import).map(|keep| {
        if (profile.is_none() || keep.cookies.is_empty() || !config.cookies.enabled) && !scope.is_damaged() {
            let fix = "give `keep.cookies`, `profile` and `cookies: { enabled: true }`";
            scope
                .at("keep")
                .at("import")
                .fault("`import` needs a cookie, a profile to try it on, and browser mode", fix);
        }
        Imports { rate: RateLimiter::direct(Quota::per_second(IMPORTS_PER_SECOND)), recent: Cache::new(1024) }
    });
    let user = entry.user.as_ref().and_then(|fields| user(config, fields, scope.at("user")));
    Some(BackendLogin {
        upstream: upstreams::choose(config, entry.upstream.as_ref(), root, scope)?,
        upstream_path: entry.upstream_path.clone(),
        success: success?,
        failure,
        user,
        profile,
        recheck,
        keep,
        imports,
    })
}

fn keep(config: &config::Keep, scope: Scope<'_>) -> Keep {
    if config.cookies.is_empty() && config.bearer.is_none() {
        scope.fault("`keep` names nothing to keep", "give `cookies` or `bearer`");
    }
    Keep {
        cookies: Names(config.cookies.to_vec()),
        bearer: config.bearer.as_ref().map(|pointer| pointer.0.0.clone()),
        gone: conditions(&config.gone, scope.at("gone")),
    }
}

fn conditions(list: &[config::Condition], scope: Scope<'_>) -> Vec<Condition> {
    scope.each(list).filter_map(|(condition, scope)| super::condition(condition, scope)).collect()
}

fn user(config: &Config, fields: &UserFields, scope: Scope<'_>) -> Option<UserSource> {
    let claims = ClaimMap::new(config.tokens.as_ref().and_then(|tokens| tokens.claims.as_ref()));
    let locate = |key, field: Option<_>| scope.at(key).check(Locator::new(field?));
    let extra = |(name, field): (&String, _)| {
        let scope = scope.at("extra").at(name);
        if claims.is_reserved(name) {
            scope.fault(
                format!("`{name}` is a claim that the gateway sets"),
                "give the extra claim another name",
            );
        }
        Some((name.clone(), scope.check(Locator::new(field))?))
    };
    let extra = fields.extra.iter().filter_map(extra).collect();
    let (name, roles) = (locate("name", fields.name.as_ref()), locate("roles", fields.roles.as_ref()));
    Some(UserSource { id: locate("id", Some(&fields.id))?, name, roles, extra })
}
