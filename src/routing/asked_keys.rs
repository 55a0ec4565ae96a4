//! The readings of a query, as far as the routes can tell them apart.

use std::collections::BTreeMap;

use foldhash::HashMap;
use indexmap::IndexMap;
use smallvec::SmallVec;

use super::case::fold;
use super::overrides::{MAX_VARIANTS, TOO_MANY_VARIANTS};
use super::query::{Query, loose_key};
use super::route::Route;
use super::steps::Steps;
use crate::refusal::Refusal;

/// At most one value for each key that the routes ask about.
pub(super) type QueryReading<'r> = Vec<(&'r str, &'r str)>;

/// The query keys that the routes ask about, under their loose spelling.
pub(super) struct AskedKeys(HashMap<Vec<u8>, Vec<AskedKey>>);

struct AskedKey {
    /// Its place among the keys, in the config's order.
    place: usize,
    key: String,
    /// The values that they ask for, under their folded case.
    values: HashMap<Vec<u8>, Vec<String>>,
}

impl AskedKeys {
    pub(super) fn new(routes: &[Route]) -> Self {
        let mut keys = IndexMap::<&str, HashMap<Vec<u8>, Vec<String>>>::new();
        for (key, value) in routes.iter().flat_map(|route| &route.query) {
            let alike = keys.entry(key).or_default().entry(fold(value.as_bytes()).into()).or_default();
            if !alike.contains(value) {
                alike.push(value.clone());
            }
        }
        let mut asked = HashMap::<_, Vec<_>>::default();
        for (place, (key, values)) in keys.into_iter().enumerate() {
            let entry = AskedKey { place, key: key.to_owned(), values };
            asked.entry(loose_key(key)).or_default().push(entry);
        }
        Self(asked)
    }

    /// Each way to pick one value for every key, the literal one first. A value that no route names
    /// is as good as none, and one in another spelling may count as either.
    pub(super) fn readings(
        &self,
        query: &Query<'_>,
        steps: &Steps,
    ) -> Result<SmallVec<[QueryReading<'_>; 1]>, Refusal> {
        let mut readings = SmallVec::from_buf([Vec::new()]);
        if self.0.is_empty() {
            return Ok(readings);
        }
        for (key, picks) in self.picks(query, steps)?.into_values() {
            if readings.len() * picks.len() > MAX_VARIANTS {
                return Err(TOO_MANY_VARIANTS);
            }
            steps.take(readings.len() * picks.len() * (2 + readings[0].len() / 16))?;
            let mut longer = SmallVec::new();
            for (reading, pick) in readings.iter().flat_map(|it| picks.iter().map(move |pick| (it, pick))) {
                longer.push(reading.iter().copied().chain(pick.map(|value| (key, value))).collect());
            }
            readings = longer;
        }
        Ok(readings)
    }

    /// The distinct values that each key was sent with.
    fn picks(&self, query: &Query<'_>, steps: &Steps) -> Result<BTreeMap<usize, Picks<'_>>, Refusal> {
        let mut all = BTreeMap::<usize, Picks<'_>>::new();
        for (loose_key, pair) in query.pairs(steps)?.iter().filter(|(_, pair)| pair.place.is_some()) {
            for AskedKey { place, key, values } in self.0.get(loose_key).into_iter().flatten() {
                let pair = pair.decode(steps)?;
                let alike = values.get(&*fold(pair.value.as_bytes())).into_iter().flatten();
                let exact = alike.clone().find(|value| pair.key == *key && pair.value == **value);
                let (_, picks) = all.entry(*place).or_insert((key, Vec::new()));
                for pick in std::iter::once(exact).chain(alike.map(Some)).map(|pick| pick.map(String::as_str))
                {
                    if !picks.contains(&pick) {
                        picks.push(pick);
                    }
                }
                if picks.len() > MAX_VARIANTS {
                    return Err(TOO_MANY_VARIANTS);
                }
            }
        }
        Ok(all)
    }
}

type Picks<'r> = (&'r str, Vec<Option<&'r str>>);
