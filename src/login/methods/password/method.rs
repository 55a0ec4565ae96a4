//! The method behind `users` and `users_file`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use async_trait::async_trait;
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::accounts::Accounts;
use super::hash::PasswordHash;
use super::users_file::{Account, UsersFile};
use crate::authn::Principal;
use crate::config::{List, Scope, Secret};
use crate::http::Fields;
use crate::login::method::{LoginMethod, Outcome, Recheck, SignedIn, Submission, Visit};
use crate::realm::UserSource;
use crate::refusal::{Code, Refusal};
use crate::session::Record;
use crate::token::{User, fingerprint};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct AccountConfig {
    /// An argon2 or bcrypt hash, as from `tokengate keys hash-password`.
    pub(crate) password: Secret,
    /// The display name. Default: the user name.
    pub(crate) name: Option<String>,
    #[serde(default)]
    pub(crate) roles: List<String>,
}

pub(crate) struct PasswordLogin {
    accounts: Accounts,
    ends_on_change: bool,
}

impl PasswordLogin {
    pub(crate) fn compile(
        users: Option<&IndexMap<String, AccountConfig>>,
        file: Option<&Path>,
        ends_on_change: bool,
        scope: Scope<'_>,
    ) -> Self {
        let account = |(id, account): (&String, &AccountConfig)| {
            let scope = scope.at("users").at(id).at("password");
            let hash = scope.check(PasswordHash::parse(&scope.secret(&account.password)?))?;
            let name = account.name.clone().or_else(|| Some(id.clone()));
            let user = User { id: id.clone(), name, roles: account.roles.to_vec(), ..User::default() };
            Some((id.clone(), Account { hash, user }))
        };
        let listed = users.into_iter().flatten().filter_map(account).collect();
        Self {
            accounts: Accounts { listed, file: file.map(|path| UsersFile::compile(path, scope)) },
            ends_on_change,
        }
    }
}

#[async_trait]
impl LoginMethod for PasswordLogin {
    fn source(&self) -> UserSource {
        let listed: BTreeMap<_, _> =
            self.accounts.listed.iter().map(|(name, account)| (name, account.hash.fingerprint())).collect();
        let file = self.accounts.file.as_ref().map(|file| file.path.components().collect::<PathBuf>());
        UserSource::Gateway(fingerprint(format!("{listed:?} {file:?}")))
    }

    async fn accounts(&self, submission: &Submission<'_>) -> Result<Vec<String>, Refusal> {
        credentials(&submission.body).map(|(name, _)| vec![name])
    }

    async fn attempt(&self, submission: &Submission<'_>) -> Result<Outcome, Refusal> {
        let (name, password) = credentials(&submission.body)?;

        let account =
            self.accounts.check(submission.visit.manager.rules.crypto_queue, &name, password).await?;
        Ok(outcome(account))
    }

    fn signs_in_by_passkey(&self) -> bool {
        true
    }

    async fn admit(&self, id: &str) -> Result<Outcome, Refusal> {
        Ok(outcome(self.accounts.find(id).await?))
    }

    async fn recheck(&self, _: &Visit<'_>, _: &Principal, record: &Record) -> Result<Recheck, Refusal> {
        let found = self.look_up(&record.user.id).await?;
        let has_changed = matches!(&found, Recheck::Is { password, .. } if record.password.is_some() && record.password != *password);
        Ok(if has_changed && self.ends_on_change { Recheck::Gone } else { found })
    }

    async fn look_up(&self, id: &str) -> Result<Recheck, Refusal> {
        let Some(Account { user, hash }) = self.accounts.find(id).await? else {
            let is_lost = self.accounts.has_lost_file().await?;
            return if is_lost {
                Err(Code::StoreUnavailable.because("The file of users is empty."))
            } else {
                Ok(Recheck::Removed)
            };
        };
        Ok(Recheck::Is { user, password: Some(hash.fingerprint()) })
    }
}

fn outcome(account: Option<Account>) -> Outcome {
    let Some(Account { user, hash }) = account else { return Outcome::Denied { answer: None } };
    let (user, password) = (Some(user), Some(hash.fingerprint()));
    Outcome::Done(Box::new(SignedIn { user, password, persistent: true, ..SignedIn::default() }))
}

pub(crate) fn credentials(body: &[u8]) -> Result<(String, String), Refusal> {
    let fields = Fields::parse(body)?;
    // A phone's keyboard puts a space after a word that it has completed.
    let both = fields.get("username").map(|name| name.trim().to_owned()).zip(fields.get("password"));
    both.ok_or(Code::BadRequest.because("Send `username` and `password`, as valid JSON or as a form."))
}
