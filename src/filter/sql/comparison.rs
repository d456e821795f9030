//! Compares one column with values, in SQL that is right whatever the column's type and collation.
//!
//! A table's description says that a column holds text, a number or a time, and no more. The SQL that is right for
//! every such column often cannot use an index. So it is paired with a looser test that can.

use chrono::{DateTime, SecondsFormat, SubsecRound, TimeDelta, Utc};

use super::{Writer, plain};
use crate::filter::table::ColumnType;
use crate::filter::tree::{Field, Operator, Scalar, Values};

const EXACT_NUMBERS: &str = "BETWEEN -9007199254740991 AND 9007199254740991";

impl Writer<'_> {
    /// A test of one value. `kind` is that of an attribute.
    pub(super) fn comparison(
        &mut self,
        column: &str,
        field: &Field,
        kind: Option<ColumnType>,
        operator: Operator,
        values: &Values,
    ) -> String {
        let symbol = match operator {
            Operator::Less => "<",
            Operator::LessOrEqual => "<=",
            Operator::Greater => ">",
            Operator::GreaterOrEqual => ">=",
            Operator::In | Operator::AnyIn => "=",
            _ => "<>",
        };
        match values.first() {
            None if operator == Operator::Readable => format!("{column} {EXACT_NUMBERS}"),
            None => format!("{column} IS NOT NULL"),
            Some(Scalar::Bool(_)) if values.len() > 1 => format!("{column} IS NOT NULL"),
            Some(Scalar::Bool(flag)) => format!("{column} IS {}", if *flag { "TRUE" } else { "FALSE" }),
            Some(Scalar::Time(time)) => self.time(column, symbol, *time),
            Some(_) if matches!(kind, Some(ColumnType::Int | ColumnType::Double)) => {
                format!("({} AND {column} {EXACT_NUMBERS})", self.number(column, symbol, values))
            }
            Some(part)
                if matches!(operator, Operator::StartsWith | Operator::EndsWith | Operator::Contains) =>
            {
                self.part_of_text(&self.exact_text(column), operator, part)
            }
            // Codes ignore only ASCII case.
            Some(_) if field.ignores_case() => {
                self.compared(&format!("lower({})", self.exact_text(column)), symbol, values, "text")
            }
            Some(_) => self.text(column, symbol, values),
        }
    }

    /// The column as text that is compared by its bytes.
    pub(super) fn exact_text(&self, column: &str) -> String {
        let collation = if self.is_postgres() { "\"C\"" } else { "BINARY" };
        format!("CAST({column} AS text) COLLATE {collation}")
    }

    /// Both tests, of which the first can use an index, and the second says the same more strictly.
    pub(super) fn narrowed(&self, by_index: &str, exact: &str) -> String {
        if self.is_postgres() {
            // Written plainly, the second test would be counted as another filter, and far too few rows expected.
            format!("({by_index} AND NULLIF({exact}, FALSE) IS NOT NULL)")
        } else {
            format!("({by_index} AND {exact})")
        }
    }

    fn text(&mut self, column: &str, symbol: &str, values: &Values) -> String {
        let exact = self.exact_text(column);
        if symbol != "=" {
            return self.compared(&exact, symbol, values, "text");
        }
        // In PostgreSQL the column's collation may ignore case.
        let by_index = if self.is_postgres() {
            self.compared(&format!("CAST({column} AS text)"), symbol, values, "text")
        } else if values.iter().any(reads_as_number) {
            // In SQLite an integer column takes `007` for 7, and an integer that an expression gives never equals `7`.
            let set = self.parameter(values.iter().map(plain).collect(), "");
            format!(
                "{column} COLLATE BINARY IN (SELECT value FROM json_each({set}) UNION ALL SELECT value + 0 FROM json_each({set}))"
            )
        } else {
            return self.compared(&format!("{column} COLLATE BINARY"), symbol, values, "text");
        };
        let exact = self.compared(&exact, symbol, values, "text");
        self.narrowed(&by_index, &exact)
    }

    /// A `real` that PostgreSQL prints as 0.8 is a little more than the double 0.8, so its printed value is compared.
    fn number(&mut self, column: &str, symbol: &str, values: &Values) -> String {
        const KIND: &str = "double precision";
        let numbers = values.iter().filter_map(|value| match value {
            Scalar::Number(bits) => Some(f64::from_bits(*bits)),
            _ => None,
        });
        let is_same_as_real = |number: f64| {
            f64::from(number as f32) == number && (number as f32).to_string().parse() == Ok(number)
        };
        if !self.is_postgres() || numbers.clone().all(is_same_as_real) {
            return self.compared(column, symbol, values, KIND);
        }
        let exact = self.compared(&format!("CAST(CAST({column} AS text) AS {KIND})"), symbol, values, KIND);
        let stored =
            numbers.flat_map(|number| [number, f64::from(number as f32)]).filter(|it| it.is_finite());
        let (symbol, loose) = match symbol {
            "<" | "<=" => ("<=", Vec::from_iter(stored.reduce(f64::max))),
            ">" | ">=" => (">=", Vec::from_iter(stored.reduce(f64::min))),
            "=" => ("=", stored.collect()),
            _ => return exact,
        };
        let by_index = self.compared(column, symbol, &loose.into_iter().map(Scalar::number).collect(), KIND);
        self.narrowed(&by_index, &exact)
    }

    fn compared(&mut self, column: &str, symbol: &str, values: &Values, kind: &str) -> String {
        if let Some(only) = values.first().filter(|_| values.len() == 1) {
            return format!("{column} {symbol} {}", self.parameter(plain(only), kind));
        }
        let set = self.parameter(values.iter().map(plain).collect(), &format!("{kind}[]"));
        match (self.is_postgres(), symbol == "=") {
            (true, true) => format!("{column} = ANY({set})"),
            (true, false) => format!("{column} <> ALL({set})"),
            (false, is_in) => format!(
                "{column} {} (SELECT value FROM json_each({set}))",
                if is_in { "IN" } else { "NOT IN" }
            ),
        }
    }

    /// LIKE is not used, since `%` and `_` in the value would be wildcards.
    fn part_of_text(&mut self, text: &str, operator: Operator, part: &Scalar) -> String {
        let part = self.parameter(plain(part), "text");
        let find = if self.is_postgres() { "strpos" } else { "instr" };
        match operator {
            Operator::StartsWith => format!("substr({text}, 1, length({part})) = {part}"),
            Operator::EndsWith => format!("substr({text}, length({text}) - length({part}) + 1) = {part}"),
            _ => format!("{find}({text}, {part}) > 0"),
        }
    }

    /// PostgreSQL keeps microseconds and SQLite milliseconds. The bound is rounded so that the comparison stays the same.
    fn time(&mut self, column: &str, symbol: &str, time: DateTime<Utc>) -> String {
        let (digits, unit) = if self.is_postgres() {
            (6, TimeDelta::microseconds(1))
        } else {
            (3, TimeDelta::milliseconds(1))
        };
        let floor = time.trunc_subsecs(digits);
        let bound = floor
            .checked_add_signed(unit)
            .filter(|_| floor != time && ["<", ">="].contains(&symbol))
            .unwrap_or(floor);
        let bound = self.parameter(bound.to_rfc3339_opts(SecondsFormat::AutoSi, true).into(), "text");
        if !self.is_postgres() {
            return format!("julianday({column}) {symbol} julianday({bound})");
        }
        // A column with no zone is compared in the session's zone, which is less than a day off. Its epoch is in UTC.
        let bound = format!("CAST({bound} AS timestamptz)");
        let outwards = if symbol.starts_with('<') { '+' } else { '-' };
        self.narrowed(
            &format!("{column} {symbol} {bound} {outwards} interval '24 hours'"),
            &format!("extract(epoch FROM {column}) {symbol} extract(epoch FROM {bound})"),
        )
    }
}

fn reads_as_number(value: &Scalar) -> bool {
    matches!(value, Scalar::Text(text) if text.trim().parse::<f64>().is_ok())
}
