//! The decision. The proxy, forward-auth, `explain` and `check` all come through here.

use super::plan::{Plan, Target};
use super::refusal::{Code, Refusal};
use super::route::Route;
use crate::token::Identity;

/// Leave to forward a request. Only [`decide`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Permit {
    identified: bool,
    private: bool,
    shadowed: Option<(usize, Refusal)>,
}

impl Permit {
    /// Whether the backend is told who is calling.
    pub(crate) fn is_identified(self) -> bool {
        self.identified
    }

    /// Whether the answer must stay out of shared caches.
    pub(crate) fn is_private(self) -> bool {
        self.private
    }

    /// The rank of a route in shadow mode that would have refused, and why.
    pub(crate) fn shadowed(self) -> Option<(usize, Refusal)> {
        self.shadowed
    }
}

/// `caller` is who the request's token names, or why it names nobody.
pub(crate) fn decide(plan: &Plan<'_>, caller: Result<&Identity, Refusal>) -> Result<Permit, Refusal> {
    let mut shadowed = None;
    let mut judge = |route: Option<&Route>, verdict: Result<(), Refusal>| match (verdict, route) {
        (Err(refusal), Some(route)) if route.shadow => {
            shadowed.get_or_insert((route.rank, refusal));
            Ok(())
        }
        _ => verdict,
    };
    if plan.bypasses_login {
        judge(plan.route, Err(Code::Forbidden.because("Sign in through the gateway's login path.")))?;
    }
    for route in &plan.guards {
        judge(Some(route), admit(route, caller))?;
    }

    let protected = || plan.guards.iter().filter(|route| !route.public);
    let identified = caller.is_ok_and(|identity| {
        let takes = |route: &Route| route.takes_issuer(identity.issuer.as_deref());
        match (plan.target, plan.route) {
            _ if protected().next().is_some() => protected().all(|route| takes(route)),
            (Target::Route, Some(route)) => takes(route),
            _ => identity.issuer.is_none(),
        }
    });
    let private = identified && protected().any(|route| route.private_cache);
    Ok(Permit { identified, private, shadowed })
}

fn admit(route: &Route, caller: Result<&Identity, Refusal>) -> Result<(), Refusal> {
    let identity = match caller {
        // A forged cross-origin request is refused, not passed on without its user.
        Err(Refusal::CROSS_ORIGIN) => return Err(Refusal::CROSS_ORIGIN),
        _ if route.public => return Ok(()),
        caller => caller?,
    };
    if !route.takes_issuer(identity.issuer.as_deref()) {
        return Err(Code::TokenInvalid.because("This route does not accept tokens of this issuer."));
    }
    if !route.roles.is_empty() && !route.roles.iter().any(|role| identity.user.roles.contains(role)) {
        return Err(Code::Forbidden.into());
    }
    Ok(())
}
