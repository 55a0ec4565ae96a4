//! Passkeys (WebAuthn). They are not guessed, so they neither count as tries nor wait for them.

use serde_json::{Value, json};
use url::Url;
use uuid::Uuid;
use webauthn_rs::prelude::{
    AuthenticationResult, DiscoverableAuthentication, PasskeyAuthentication, PasskeyRegistration,
    PublicKeyCredential, RegisterPublicKeyCredential, WebauthnError,
};
use webauthn_rs::{Webauthn, WebauthnBuilder};

use super::ceremony::{Ceremony, Passed, Pending};
use super::factors::{Factors, StoredPasskey};
use super::held::LIFETIME;
use super::vault::{Owner, Place, Vault, host_of};
use crate::edge::RequestContext;
use crate::http::network;
use crate::refusal::{Code, Refusal};
use crate::session;
use crate::telemetry::METRICS;
use crate::token::{Factor, FactorMethod, Time, encode, random_bytes};

const MAX_PASSKEYS: usize = 20;
const MAX_AGENT_CHARS: usize = 256;
/// Anybody can begin a sign-in, and each takes room in the store for five minutes.
const MAX_SIGN_INS_PER_ADDRESS: u64 = 300;

/// The site as the browser sees it. A passkey that was made for another host cannot sign for this one.
pub(super) fn relying_party(vault: Vault<'_>, context: &RequestContext) -> Result<Webauthn, Refusal> {
    let build = || {
        let origin = Url::parse(&context.client.origin()).ok()?;
        let host = origin
            .domain()
            .filter(|host| context.client.https || host.rsplit('.').next() == Some("localhost"))?;
        WebauthnBuilder::new(host, &origin)
            .ok()?
            .rp_name(vault.setting.title.as_deref().unwrap_or(host))
            .build()
            .ok()
    };
    let party = build().filter(|_| vault.setting.methods.contains(&FactorMethod::Passkey));
    party.ok_or(
        Code::BadRequest
            .because("Passkeys are off, or this address is neither an HTTPS host name nor localhost."),
    )
}

fn refused(error: WebauthnError) -> Refusal {
    log::debug!("a passkey was refused: {error}");
    Code::FactorInvalid.into()
}

/// A discoverable passkey says only its user's handle.
pub(super) fn handle_place(handle: Uuid) -> Place {
    Place::new("factor_handle", &handle.to_string())
}

impl Factors {
    fn passkeys_on<'a>(&'a self, host: &'a str) -> impl Iterator<Item = &'a StoredPasskey> {
        self.passkeys.iter().filter(move |passkey| passkey.host == host)
    }

    /// The passkey may have been removed since the ceremony began.
    fn note_use(&mut self, result: &AuthenticationResult) -> Result<Factor, Refusal> {
        self.passkeys
            .iter_mut()
            .find_map(|passkey| passkey.key.update_credential(result))
            .ok_or(Code::FactorInvalid)?;
        self.forgive();
        Ok(Factor { method: FactorMethod::Passkey, at: Time::now() })
    }
}

impl Ceremony<'_> {
    /// The options for `navigator.credentials.create`.
    pub(crate) async fn begin_new_passkey(self) -> Result<Value, Refusal> {
        let (party, owner) = (relying_party(self.vault, self.context)?, &self.candidate.owner);
        let factors = self.require_change(FactorMethod::Passkey).await?;
        let known = factors.passkeys.iter().map(|passkey| passkey.key.cred_id().clone()).collect();
        let handle = self
            .vault
            .update(owner, |it| Ok::<_, Refusal>(*it.handle.get_or_insert_with(Uuid::new_v4)))
            .await?;
        self.vault.put(&handle_place(handle), (None, owner), None).await?;
        let (options, state) = party
            .start_passkey_registration(handle, self.account(), self.account(), Some(known))
            .map_err(refused)?;
        self.keep_pending(&self.place("factor_new_passkey"), &state).await?;
        let mut options = json!(options);
        options["publicKey"]["authenticatorSelection"]["residentKey"] = "preferred".into();
        Ok(options)
    }

    /// The options for `navigator.credentials.get`.
    pub(crate) async fn begin_passkey(self) -> Result<Value, Refusal> {
        let (party, factors) =
            (relying_party(self.vault, self.context)?, self.vault.factors(&self.candidate.owner).await?);
        let keys: Vec<_> =
            factors.passkeys_on(&host_of(self.context)).map(|passkey| passkey.key.clone()).collect();
        if keys.is_empty() {
            return Err(
                Code::BadRequest.because("The user has no passkey for this host. To add one, send `enrol`.")
            );
        }
        let (options, state) = party.start_passkey_authentication(&keys).map_err(refused)?;
        self.keep_pending(&self.place("factor_passkey"), &state).await?;
        Ok(json!(options))
    }

    pub(super) async fn verify_passkey(self, credential: Value, agent: String) -> Result<Passed, Refusal> {
        let party = relying_party(self.vault, self.context)?;
        if credential["response"].get("attestationObject").is_some() {
            return self.add_passkey(&party, credential, &agent).await;
        }
        let credential: PublicKeyCredential = parse(&credential)?;
        let pending: Pending<PasskeyAuthentication> =
            self.vault.take(&self.place("factor_passkey")).await?.ok_or(Code::FactorInvalid)?;
        let result = party.finish_passkey_authentication(&credential, &pending.state).map_err(refused)?;
        let factor = self.vault.update(&self.candidate.owner, |factors| factors.note_use(&result)).await?;
        Ok(Passed { factor, is_new: false, recovery_codes: Vec::new() })
    }

    async fn add_passkey(self, party: &Webauthn, credential: Value, agent: &str) -> Result<Passed, Refusal> {
        let credential: RegisterPublicKeyCredential = parse(&credential)?;
        let pending: Pending<PasskeyRegistration> =
            self.vault.take(&self.place("factor_new_passkey")).await?.ok_or(Code::FactorInvalid)?;
        let key = party.finish_passkey_registration(&credential, &pending.state).map_err(refused)?;
        let add = |factors: &mut Factors| {
            factors.passkeys.retain(|other| other.key.cred_id() != key.cred_id());
            if factors.passkeys.len() >= MAX_PASSKEYS {
                return Err(Code::BadRequest.because("A user can have 20 passkeys. Remove one first."));
            }
            let agent = agent.chars().take(MAX_AGENT_CHARS).collect();
            factors.passkeys.push(StoredPasskey {
                key: key.clone(),
                host: host_of(self.context),
                agent,
                added: Time::now(),
            });
            Ok(())
        };
        self.enrol(FactorMethod::Passkey, pending.invitation.as_deref(), add).await
    }
}

impl Vault<'_> {
    /// A challenge, and the options for a passkey that is to say who its user is.
    pub(crate) async fn begin_sign_in(self, context: &RequestContext) -> Result<Value, Refusal> {
        let (options, state) =
            relying_party(self, context)?.start_discoverable_authentication().map_err(refused)?;
        let counter = format!("passkey:{}", network(context.client.address));
        let begun =
            self.store.count(&counter, 1, LIFETIME, Time::now()).await.map_err(session::Error::from)?;
        if begun.value > MAX_SIGN_INS_PER_ADDRESS {
            return Err(Refusal::from(Code::RateLimited).retry_after(begun.remaining));
        }
        let challenge = encode(random_bytes::<32>().map_err(session::Error::from)?);
        self.put(&Place::new("factor_sign_in", &challenge), (None, &state), Some(LIFETIME)).await?;
        Ok(json!({ "challenge": challenge, "publicKey": options.public_key }))
    }

    pub(crate) async fn finish_sign_in(
        self,
        context: &RequestContext,
        challenge: &str,
        credential: &Value,
    ) -> Result<(Owner, Factor), Refusal> {
        let (party, credential) = (relying_party(self, context)?, parse::<PublicKeyCredential>(credential)?);
        let state: DiscoverableAuthentication =
            self.take(&Place::new("factor_sign_in", challenge)).await?.ok_or(Code::ChallengeInvalid)?;
        let check = async {
            let (handle, id) = party.identify_discoverable_authentication(&credential).map_err(refused)?;
            let owner: Owner = self.read(&handle_place(handle)).await?.ok_or(Code::FactorInvalid)?;
            let (factors, host) = (self.factors(&owner).await?, host_of(context));
            let passkey = factors
                .passkeys_on(&host)
                .find(|passkey| passkey.key.cred_id() == id)
                .ok_or(Code::FactorInvalid)?;
            let result = party
                .finish_discoverable_authentication_v2(&credential, state, &passkey.key)
                .map_err(refused)?;
            let factor = self.update(&owner, |factors| factors.note_use(&result)).await?;
            self.audit(context, "factor_passed", &owner, Some(factor.method));
            Ok((owner, factor))
        };
        let outcome: Result<_, Refusal> = check.await;
        METRICS.factor_checks.count(outcome.is_ok());
        outcome
    }
}

fn parse<T: serde::de::DeserializeOwned>(credential: &Value) -> Result<T, Refusal> {
    // It is base64, but for a name at most. serde's error would escape all other text, at great cost.
    const MAX_OTHER_BYTES: usize = 1024;
    let json = credential.to_string();
    let is_plain = json.bytes().filter(|byte| !matches!(byte, b' '..=b'~')).count() <= MAX_OTHER_BYTES;
    let parsed = is_plain.then(|| serde_json::from_str(&json).ok()).flatten();
    parsed.ok_or(Code::BadRequest.because("The `credential` is not a WebAuthn credential in JSON."))
}
