//! The config's own `tests`.

use crate::config::{Config, Expectation, Problem, Scope, Test, nearest};
use crate::gateway::{Outcome, Rehearsal, Snapshot};
use crate::policy::Code;

/// Reports each failure as a fault, and returns how many passed.
pub(super) fn run(config: &Config, list: Scope<'_>, snapshot: &Snapshot) -> usize {
    list.each(&config.tests).filter_map(|(test, scope)| scope.check(run_one(test, snapshot))).count()
}

fn run_one(test: &Test, snapshot: &Snapshot) -> Result<(), Problem> {
    let malformed = || Problem::new("a test's request is a method and a path", "write it as `GET /path`");
    let (method, url) = test.request.trim().split_once(' ').ok_or_else(malformed)?;
    let mut request = Rehearsal::new(method, url.trim())?;
    if test.roles.is_some() || test.issuer.is_some() {
        request.sign_in(snapshot, test.roles.as_deref().unwrap_or_default(), test.issuer.as_deref())?;
    }

    let (name, status, upstream) = match as_if_enforced(request.outcome(snapshot)) {
        Outcome::Forward { upstream, .. } => {
            ("forward", None, upstream.map(|at| &snapshot.upstreams[at].pool.settings.name))
        }
        Outcome::Gateway => ("gateway", None, None),
        Outcome::Refuse(refusal) => (refusal.code.name(), Some(refusal.status), None),
    };
    let (wanted, holds) = match &*test.expect {
        Expectation::Status(wanted) => (wanted.as_str(), status == Some(*wanted)),
        Expectation::Outcome(wanted) => {
            let known = ["forward", "gateway"].into_iter().chain(Code::ALL.iter().map(|code| code.name()));
            if !known.clone().any(|known| known == wanted) {
                return Err(Problem::new(format!("`{wanted}` is not an outcome"), nearest(wanted, known)));
            }
            (wanted.as_str(), name == wanted)
        }
    };
    if holds && test.upstream.as_ref().is_none_or(|wanted| upstream == Some(wanted)) {
        return Ok(());
    }

    let to = |upstream: Option<&String>| upstream.map(|name| format!(" to `{name}`")).unwrap_or_default();
    let status = status.map(|status| format!("{} ", status.as_str())).unwrap_or_default();
    let roles =
        test.roles.as_ref().map(|roles| format!(" --roles '{}'", roles.join(","))).unwrap_or_default();
    Err(Problem::new(
        format!(
            "test failed: expected {wanted}{}, but got {status}{name}{}",
            to(test.upstream.as_ref()),
            to(upstream)
        ),
        format!("see why with `tokengate explain {}{roles}`", test.request),
    ))
}

/// Tests pin the rules, so the same ones hold before, during and after a rollout in shadow mode.
fn as_if_enforced(outcome: Outcome) -> Outcome {
    let Outcome::Forward { permit, .. } = outcome else { return outcome };
    permit.shadowed().map_or(outcome, |(_, refusal)| Outcome::Refuse(refusal))
}
