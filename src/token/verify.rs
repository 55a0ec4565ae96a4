//! The one way from a token's text to an identity.
//!
//! jsonwebtoken signs, but does not verify, because it would parse the key again for each token.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Map, Value};

use super::claims::ClaimMap;
use super::client::{self, ClientClaim};
use super::factor::Factor;
use super::identity::{Identity, SessionId};
use super::jwks::KeySet;
use super::jws::{Header, algorithm_name, issuer_in, split};
use super::private_claim::{self, RealmClaim};
use super::public_key::VerifyingKey;
use super::rejection::{Flaw, Rejection};
use super::{Time, from_object, kind, shapes};

/// Building claims from JSON is dear, so more than this are built only for a token that an issuer signed.
const MAX_UNSIGNED_CLAIMS: usize = 4 << 10;
/// Likewise the objects and lists among them.
const MAX_UNSIGNED_NESTS: usize = 128;

/// Checks tokens against every configured issuer.
pub(crate) struct Verifier {
    pub(crate) authorities: Vec<Authority>,
    pub(crate) leeway: Duration,
}

/// One issuer, and what its tokens must say.
#[derive(Clone)]
pub(crate) struct Authority {
    /// `None` for the gateway itself.
    pub(crate) name: Option<Arc<str>>,
    pub(crate) issuer: String,
    pub(crate) audiences: Vec<String>,
    /// The claim that must name one of them.
    pub(crate) audience_claim: String,
    pub(crate) claims: Arc<ClaimMap>,
    pub(crate) keys: Arc<KeySet>,
    /// ID tokens are refused, though some clients send them as access tokens.
    pub(crate) access_tokens_only: bool,
    /// The `amr` values that count as a second factor.
    pub(crate) factor_amr: Vec<String>,
}

/// A token that is right in every respect but time.
pub(crate) struct Verified {
    identity: Identity,
    generation: Option<u64>,
    realm: RealmClaim,
    issued: Option<Time>,
    expires: Time,
    not_before: Time,
    leeway: Duration,
    /// `None` where there was no signature to verify.
    key: Option<Arc<VerifyingKey>>,
    pub(super) client: Option<ClientClaim>,
    /// For a token that was introspected: when its issuer must be asked again.
    confirmed_until: Option<Time>,
    unusable_claims: Vec<String>,
}

/// A token that an issuer signed for us, and that names no caller here: an ID token or a logout token.
pub(crate) struct Signed {
    typ: String,
    pub(crate) claims: Map<String, Value>,
}

impl Verifier {
    pub(crate) fn verify(&self, token: &[u8]) -> Result<Verified, Rejection> {
        let (header, claims, message, signature) = split(token).ok_or(Flaw::Malformed)?;
        let nests = || memchr::memchr2_iter(b'{', b'[', &claims).count();
        if claims.len() > MAX_UNSIGNED_CLAIMS || nests() > MAX_UNSIGNED_NESTS {
            self.check_signed(&header, &claims, message, &signature)?;
        }
        let claims: Map<String, Value> = from_object(&claims).ok_or(Flaw::Malformed)?;
        let issuer = claims.get("iss").and_then(Value::as_str);
        let (mut rejection, mut flaw) = (None, Flaw::Issuer);
        // Several entries may share an issuer and differ in audience.
        for authority in self.authorities.iter().filter(|authority| issuer == Some(&authority.issuer)) {
            if !authority.is_named_in(&claims, &authority.audience_claim) {
                flaw = if flaw == Flaw::Kind { flaw } else { Flaw::Audience };
            } else if !authority.takes_kind(&header.typ, &claims) {
                flaw = Flaw::Kind;
            } else {
                match authority.signer(&header, message, &signature) {
                    Ok(key) => {
                        return Ok(Verified {
                            key: Some(key),
                            ..authority.accept(&header.typ, claims, self.leeway)?
                        });
                    }
                    Err(reason) => rejection = Some(reason),
                }
            }
        }
        Err(rejection.unwrap_or(flaw.into()))
    }

    /// It can only refuse. A token that passes is still verified in full.
    fn check_signed(
        &self,
        header: &Header,
        claims: &[u8],
        message: &[u8],
        signature: &[u8],
    ) -> Result<(), Rejection> {
        let iss = issuer_in(claims).ok_or(Flaw::Issuer)?;
        let mut rejection = Flaw::Issuer.into();
        for authority in self.authorities.iter().filter(|authority| authority.issuer == iss) {
            match authority.signer(header, message, signature) {
                Ok(_) => return Ok(()),
                Err(reason) => rejection = reason,
            }
        }
        Err(rejection)
    }
}

impl Authority {
    /// An OpenID provider, which knows the gateway as `client_id`.
    pub(crate) fn of_provider(issuer: &str, client_id: &str, keys: Arc<KeySet>) -> Self {
        Self {
            name: Some(issuer.into()),
            issuer: issuer.to_owned(),
            audiences: vec![client_id.to_owned()],
            audience_claim: "aud".to_owned(),
            claims: Arc::new(ClaimMap::new(None)),
            keys,
            access_tokens_only: false,
            factor_amr: Vec::new(),
        }
    }

    /// Checks the signature, the issuer and the audience. What else must hold depends on the token's kind.
    pub(crate) fn open(&self, token: &[u8]) -> Result<Signed, Rejection> {
        let (header, claims, message, signature) = split(token).ok_or(Flaw::Malformed)?;
        self.signer(&header, message, &signature)?;
        let claims: Map<String, Value> = from_object(&claims).ok_or(Flaw::Malformed)?;
        if claims.get("iss").and_then(Value::as_str) != Some(&self.issuer) {
            return Err(Flaw::Issuer.into());
        } else if !self.is_named_in(&claims, &self.audience_claim) {
            return Err(Flaw::Audience.into());
        }
        Ok(Signed { typ: header.typ, claims })
    }

    /// For the claims that this issuer has given of an active token, when asked. They hold until `until`.
    pub(crate) fn confirm(
        &self,
        mut claims: Map<String, Value>,
        leeway: Duration,
        until: Time,
    ) -> Result<Verified, Flaw> {
        // Some issuers write a null for each field that they have nothing for.
        claims.retain(|name, value| !value.is_null() && name != "active");
        if claims.get("iss").is_some_and(|issuer| *issuer != self.issuer) {
            return Err(Flaw::Issuer);
        } else if !self.is_named_in(&claims, &self.audience_claim) {
            return Err(Flaw::Audience);
        } else if !kind::is_bearer_token(&claims, self.access_tokens_only) {
            return Err(Flaw::Kind);
        }
        claims.entry("exp").or_insert(Time::from_millis(u64::MAX).seconds().into());
        Ok(Verified { confirmed_until: Some(until), ..self.accept("", claims, leeway)? })
    }

    /// For claims that are known to be this issuer's, and meant for us.
    fn accept(&self, typ: &str, claims: Map<String, Value>, leeway: Duration) -> Result<Verified, Flaw> {
        let time = |value: &Value| value.as_f64().map(Time::from_seconds);
        let expires = claims.get("exp").and_then(time).ok_or(Flaw::Times)?;
        let not_before = claims.get("nbf").map_or(Some(Time::default()), time).ok_or(Flaw::Times)?;
        let issued = claims.get("iat").and_then(time);
        let caller = match &self.name {
            Some(name) => {
                let factor = Factor::of_provider(&claims, &self.factor_amr);
                let read = self.claims.read_foreign(claims);
                let (user, unusable_claims) =
                    read.map_err(|cause| Flaw::NoUser(format!("{cause} (issuer {name})")))?;
                let identity = Identity { user, session: None, issuer: self.name.clone(), factor };
                Verified { unusable_claims, ..Verified::assumed(identity) }
            }
            None if typ == client::TYPE => Verified::of_client(claims).ok_or(Flaw::Kind)?,
            None => self.accept_session(claims)?,
        };
        Ok(Verified { issued, expires, not_before, leeway, ..caller })
    }

    fn accept_session(&self, claims: Map<String, Value>) -> Result<Verified, Flaw> {
        let generation = claims.get("gen").and_then(Value::as_u64);
        let audiences = claims.get("aud").filter(|it| it.is_array()).cloned();
        // An adopted app shares our key, but its tokens have no generation.
        let is_ours = generation.is_some();
        let client = ClientClaim::read(&claims).filter(|client| is_ours && client.id.is_none());
        let no_id = || Flaw::NoUser("it lacks the id that `tokens.claims` names".to_owned());
        let (mut user, session) = self.claims.read(claims).ok_or_else(no_id)?;
        // An adopted app's token may be meant for other services too, and so must the next one be.
        user.extra.extend(audiences.map(|list| ("aud".to_owned(), list)));
        let (realm, factor) = if is_ours { private_claim::take(&mut user) } else { Default::default() };
        let identity =
            Identity { user, session: Some(session.ok_or(Flaw::NoSession)?), issuer: None, factor };
        Ok(Verified { generation, realm, client, ..Verified::assumed(identity) })
    }

    fn takes_kind(&self, typ: &str, claims: &Map<String, Value>) -> bool {
        match self.name {
            // Our own tokens carry a user's extra claims, under any name.
            None => kind::is_for_callers(typ) || typ == client::TYPE,
            Some(_) if self.access_tokens_only => kind::is_access_token(typ, claims),
            Some(_) => kind::is_access_or_id_token(typ, claims),
        }
    }

    /// Whether `claim` names one of the audiences.
    pub(crate) fn is_named_in(&self, claims: &Map<String, Value>, claim: &str) -> bool {
        let is_ours = |audience: &Value| self.audiences.iter().any(|ours| audience == ours);
        match shapes::find(claims, claim) {
            Some(Value::Array(audiences)) => audiences.iter().any(is_ours),
            audience => audience.is_some_and(is_ours),
        }
    }

    fn signer(
        &self,
        header: &Header,
        message: &[u8],
        signature: &[u8],
    ) -> Result<Arc<VerifyingKey>, Rejection> {
        let or_invalid =
            |reason: fn(Arc<str>) -> Rejection| self.name.clone().map_or(Flaw::Signature.into(), reason);
        let keys = self.keys.current();
        let keys = keys.as_ref().ok_or_else(|| or_invalid(Rejection::NoKeys))?;
        let candidates =
            keys.iter().filter(|key| header.kid.is_none() || key.id.is_none() || key.id == header.kid);
        match candidates.clone().find(|key| key.verifies(algorithm_name(&header.alg), message, signature)) {
            Some(key) => Ok(Arc::clone(key)),
            None if header.kid.is_some() && candidates.clone().any(|key| key.id == header.kid) => {
                Err(Flaw::Signature.into())
            }
            None => Err(or_invalid(Rejection::UnknownKey)),
        }
    }
}

impl Signed {
    pub(crate) fn may_be_id_token(&self) -> bool {
        kind::is_access_or_id_token(&self.typ, &self.claims)
    }

    pub(crate) fn time(&self, claim: &str) -> Option<Time> {
        self.claims.get(claim)?.as_f64().map(Time::from_seconds)
    }
}

impl Verified {
    /// For a caller who has no token: that of a dry run, or one whom a backend has vouched for.
    pub(crate) fn assumed(identity: Identity) -> Self {
        Self {
            identity,
            generation: None,
            realm: RealmClaim::Unstated,
            issued: None,
            expires: Time::from_millis(u64::MAX),
            not_before: Time::default(),
            leeway: Duration::ZERO,
            key: None,
            client: None,
            confirmed_until: None,
            unusable_claims: Vec::new(),
        }
    }

    /// Gives such a caller the expiry of what they showed, if that has one.
    pub(crate) fn until(self, expires: Option<Time>) -> Self {
        Self { expires: expires.unwrap_or(self.expires), ..self }
    }

    pub(crate) fn realm(&self) -> &RealmClaim {
        &self.realm
    }

    /// When the gateway issued it; `None` for any other token.
    pub(crate) fn issued_here(&self) -> Option<Time> {
        self.issued
            .filter(|_| (self.generation.is_some() && self.session().is_some()) || self.client().is_some())
    }

    /// Gives a client's own token what the config has for that client now.
    pub(crate) fn limit_to(&mut self, roles: &[String], scopes: &[String]) {
        let user = &mut self.identity.user;
        user.roles = roles.to_vec();
        if let Some(Value::String(scope)) = user.extra.get_mut("scope") {
            let kept: Vec<_> = scope.split(' ').filter(|one| scopes.iter().any(|own| own == one)).collect();
            *scope = kept.join(" ");
        }
    }

    pub(crate) fn identity(&self) -> &Identity {
        &self.identity
    }

    pub(crate) fn session(&self) -> Option<SessionId> {
        self.identity.session
    }

    /// `None` for a token that the gateway did not issue.
    pub(crate) fn generation(&self) -> Option<u64> {
        self.generation
    }

    pub(crate) fn expires(&self) -> Time {
        self.expires
    }

    pub(crate) fn not_before(&self) -> Time {
        self.not_before
    }

    pub(crate) fn confirmed_until(&self) -> Option<Time> {
        self.confirmed_until
    }

    /// Why some of the claims that are mapped gave nothing.
    pub(crate) fn unusable_claims(&self) -> &[String] {
        &self.unusable_claims
    }

    pub(crate) fn is_expired(&self, now: Time) -> bool {
        now >= self.expires + self.leeway
    }

    pub(crate) fn is_premature(&self, now: Time) -> bool {
        now + self.leeway < self.not_before
    }

    /// Whether its issuer has since stopped publishing the key that signed it.
    pub(crate) fn is_withdrawn(&self) -> bool {
        self.key.as_ref().is_some_and(|key| key.is_withdrawn())
    }
}
