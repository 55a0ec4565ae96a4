//! Which language a browser wants, and lengths of time in it.

use std::cmp::Reverse;
use std::time::Duration;

use http::{HeaderMap, header};

use crate::http::list_items;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Language {
    English,
    /// Simplified.
    Chinese,
}

/// How many of `Accept-Language` are read, and the bytes of each.
const MAX_RANGES: usize = 64;
const MAX_RANGE: usize = 64;

/// Seconds in each, and its names.
const UNITS: [(u64, &str, &str); 4] =
    [(86_400, "day", "天"), (3600, "hour", "小时"), (60, "minute", "分钟"), (1, "second", "秒")];

impl Language {
    pub(super) const ALL: [Self; 2] = [Self::English, Self::Chinese];

    /// By `Accept-Language`: the higher weight, then the earlier place, then English.
    pub(super) fn wanted_by(headers: &HeaderMap) -> Self {
        let items = list_items(headers, &header::ACCEPT_LANGUAGE).take(MAX_RANGES);
        let ranges: Vec<_> = items.filter(|item| item.len() <= MAX_RANGE).filter_map(weighted).collect();
        let rank = |primary: &str| {
            let named = ranges
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, (name, _))| name.eq_ignore_ascii_case(primary));
            named.map(|(place, (_, weight))| (weight, Reverse(place))).max()
        };
        let [english, chinese] =
            ["en", "zh"].map(|name| rank(name).or_else(|| rank("*")).filter(|(weight, _)| *weight > 0));
        if chinese > english { Self::Chinese } else { Self::English }
    }

    pub(super) fn tag(self) -> &'static str {
        match self {
            Self::English => "en",
            Self::Chinese => "zh-Hans",
        }
    }

    /// Rounded up, so that whoever waits this long has waited enough.
    pub(super) fn wait(self, span: Duration) -> String {
        let seconds = span.as_secs();
        // An hour and a minute should not be told as two hours.
        let fits = |size: u64| seconds >= if size > 60 { 2 * size } else { size };
        let unit = UNITS.into_iter().find(|(size, ..)| fits(*size)).unwrap_or(UNITS[3]);
        self.count(seconds.div_ceil(unit.0), unit)
    }

    /// Rounded down. `None` for less than a minute.
    pub(super) fn age(self, span: Duration) -> Option<String> {
        let unit = UNITS[..3].iter().find(|(size, ..)| span.as_secs() >= *size)?;
        Some(self.count(span.as_secs() / unit.0, *unit))
    }

    fn count(self, number: u64, (_, english, chinese): (u64, &str, &str)) -> String {
        match self {
            Self::English => format!("{number} {english}{}", if number == 1 { "" } else { "s" }),
            Self::Chinese => format!("{number} {chinese}"),
        }
    }
}

/// The primary tag of a range such as `zh-CN;q=0.8`, and its weight in thousandths.
fn weighted(item: &[u8]) -> Option<(&str, u16)> {
    let mut parts = str::from_utf8(item).ok()?.split(';').map(str::trim);
    let primary = parts.next()?.split(['-', '_']).next()?;
    let weight = parts.find_map(|part| part.strip_prefix(['q', 'Q'])?.strip_prefix('='));
    let weight: f32 = weight.map_or(Some(1.0), |text| text.parse().ok())?;
    (0.0..=1.0).contains(&weight).then(|| (primary, (weight * 1000.0).round() as u16))
}

#[cfg(test)]
mod tests {
    use super::Language::{Chinese, English};
    use super::*;
    use crate::testing::headers;

    #[test]
    fn the_weight_decides_and_then_the_order() {
        for (field, language) in [
            ("zh-CN,zh;q=0.9,en;q=0.8", Chinese),
            ("en;q=0.5, ZH-hans ; Q=0.6", Chinese),
            ("de, zh;q=0.1", Chinese),
            ("zh, en", Chinese),
            ("en;q=0, *", Chinese),
            ("en, zh", English),
            ("zh;q=0", English),
            ("zh;q=0.5, *", English),
            ("zh;q=NaN, zh;q=7, zhx", English),
            ("*", English),
            (&format!("{}zh", "de,".repeat(63)), Chinese),
            (&format!("{}zh", "de,".repeat(64)), English),
            (&format!("zh{}", ";".repeat(63)), English),
            ("", English),
        ] {
            assert_eq!(Language::wanted_by(&headers(&[("accept-language", field)])), language, "{field}");
        }
    }

    #[test]
    fn a_wait_is_never_told_shorter_than_it_is() {
        for (seconds, text) in
            [(1, "1 second"), (60, "1 minute"), (61, "2 minutes"), (3660, "61 minutes"), (7201, "3 hours")]
        {
            assert_eq!(English.wait(Duration::from_secs(seconds)), text);
        }
    }
}
