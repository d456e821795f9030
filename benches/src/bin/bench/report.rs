//! The tables and the chart.

use std::fmt::Write;
use std::fs;

use anyhow::Result;

use crate::ROUNDS;

/// One side's figure in each round.
#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn median(&self) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted[sorted.len() / 2]
    }

    /// The least and the greatest.
    fn range(&self) -> (f64, f64) {
        self.0.iter().fold((f64::MAX, f64::MIN), |(least, most), value| (least.min(*value), most.max(*value)))
    }

    /// The ratio of the medians, with the range of the rounds' own ratios.
    fn over(&self, other: &Self) -> String {
        let (least, most) = Self(self.0.iter().zip(&other.0).map(|(a, b)| a / b).collect()).range();
        let range = format!("{} to {}", number(least), number(most));
        if least <= 1.0 && 1.0 <= most {
            format!("no measurable difference ({range})")
        } else {
            format!("{} × ({range})", number(self.median() / other.median()))
        }
    }
}

/// Measures each of `N` sides in each round, beginning with another side each time.
pub fn alternate<const N: usize>(
    mut measure: impl FnMut(usize, usize) -> Result<f64>,
) -> Result<[Samples; N]> {
    let mut samples = std::array::from_fn(|_| Samples::default());
    for round in 0..ROUNDS {
        for side in (0..N).map(|side| (side + round) % N) {
            samples[side].0.push(measure(side, round)?);
        }
    }
    Ok(samples)
}

/// Three significant digits, with thousands grouped.
pub fn number(value: f64) -> String {
    if value < 99.95 {
        return format!("{value:.*}", if value < 9.995 { 2 } else { 1 });
    }
    let unit = 10f64.powi(value.log10().floor() as i32 - 2).max(1.0);
    let digits = format!("{:.0}", (value / unit).round() * unit);
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

pub fn duration(nanoseconds: f64) -> String {
    let (scale, unit) = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")]
        .into_iter()
        .find(|(scale, _)| nanoseconds >= *scale)
        .unwrap_or((1.0, "ns"));
    format!("{} {unit}", number(nanoseconds / scale))
}

pub fn rate(checks: f64) -> String {
    format!("{}/s", number(checks))
}

pub fn megabytes(count: f64) -> String {
    format!("{} MB", number(count))
}

#[derive(Default)]
pub struct Report {
    tables: String,
    /// Panels of the chart: a title, and checks a second by engine.
    panels: Vec<(String, Vec<(&'static str, f64)>)>,
}

impl Report {
    pub fn heading(&mut self, title: &str) {
        let _ = write!(
            self.tables,
            "\n### {title}\n\n| Measure | Medians | First over second, with its range |\n|---|---|---|\n"
        );
    }

    fn row(&mut self, measure: &str, medians: &str, ratio: &str) {
        let row = format!("| {measure} | {medians} | {ratio} |");
        eprintln!("{row}");
        let _ = writeln!(self.tables, "{row}");
    }

    /// `unit` writes a figure, as `duration` and `rate` do.
    pub fn compare(&mut self, measure: &str, sides: [(&str, &Samples); 2], unit: fn(f64) -> String) {
        let medians = sides.map(|(name, samples)| format!("{name} {}", unit(samples.median())));
        self.row(measure, &medians.join(", "), &sides[0].1.over(sides[1].1));
    }

    /// Figures that stand alone, each with its range.
    pub fn state(&mut self, measure: &str, figures: &[(&str, &Samples)], unit: fn(f64) -> String) {
        let each = figures.iter().map(|(name, samples)| {
            let (least, most) = samples.range();
            format!("{name} {} ({} to {})", unit(samples.median()), unit(least), unit(most))
        });
        self.row(measure, &Vec::from_iter(each).join(", "), "");
    }

    pub fn panel(&mut self, title: String, bars: Vec<(&'static str, f64)>) {
        self.panels.push((title, bars));
    }

    pub fn markdown(&self) -> String {
        let cpus = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let models: Vec<_> = cpus
            .lines()
            .filter_map(|line| line.strip_prefix("model name")?.split_once(": "))
            .map(|(_, model)| model)
            .collect();
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let kernel = kernel.trim().split('.').take(2).collect::<Vec<_>>().join(".");
        format!(
            "Measured on {} cores of {}, Linux {kernel}.\n{}",
            models.len(),
            models.first().unwrap_or(&"an unknown processor"),
            self.tables
        )
    }

    pub fn write_chart(&self) -> Result<()> {
        Ok(fs::write("docs/performance.svg", self.chart())?)
    }

    /// Linear bars from zero, each panel to its own scale.
    fn chart(&self) -> String {
        let (mut body, mut y) = (String::new(), 8.0);
        for (title, bars) in &self.panels {
            let most = bars.iter().map(|(_, value)| *value).fold(0.0, f64::max);
            y += 24.0;
            let _ = writeln!(body, r#"<text x="16" y="{y}" font-weight="bold">{title}</text>"#);
            for (name, value) in bars {
                y += 22.0;
                let (width, colour) =
                    ((480.0 * value / most).max(1.0), if *name == "rightsd" { "#0b6bcb" } else { "#8a939c" });
                let _ = writeln!(
                    body,
                    r#"<text x="112" y="{y}" text-anchor="end">{name}</text><rect x="120" y="{}" width="{width:.1}" height="15" fill="{colour}"/><text x="{:.1}" y="{y}">{}</text>"#,
                    y - 12.0,
                    126.0 + width,
                    number(*value)
                );
            }
            y += 10.0;
        }
        let size = format!(r#"width="720" height="{}""#, y + 10.0);
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" {size} font-family=\"sans-serif\" font-size=\"13\">\n<rect {size} fill=\"#fff\"/>\n{body}</svg>\n"
        )
    }
}
