//! Work per day, as bars.

use askama::Template;
use jiff::civil::Date;

use super::Tick;

const HEIGHT: f64 = 170.0;

#[derive(Template)]
#[template(path = "charts/work.html")]
pub(in crate::site) struct WorkChart {
    ticks: Vec<Tick>,
    bars: Vec<Bar>,
    bar_width: f64,
}

struct Bar {
    day: Date,
    integers: f64,
    x: f64,
    height: f64,
    labelled: bool,
}

impl WorkChart {
    /// `None` if nothing was searched on any of the days.
    pub fn new(days: &[(Date, u128)]) -> Option<Self> {
        let most = days.iter().map(|&(_, integers)| integers).max().filter(|&most| most > 0)?;
        let exponent = most.ilog10();
        let top = (most.div_ceil(10u128.pow(exponent)) as u32).next_multiple_of(2);
        let tick = |mantissa: u32| {
            let y = HEIGHT * (1.0 - f64::from(mantissa) / f64::from(top));
            if mantissa == 10 {
                Tick { y, mantissa: 1, exponent: exponent + 1 }
            } else {
                Tick { y, mantissa, exponent }
            }
        };
        let step = 100.0 / days.len() as f64;
        let bar = |(index, &(day, integers)): (usize, &(Date, u128))| {
            let height = HEIGHT * integers as f64 / (f64::from(top) * 10f64.powi(exponent as i32));
            Bar {
                day,
                integers: integers as f64,
                x: step * (index as f64 + 0.5),
                height: if integers == 0 { 0.0 } else { height.max(1.5) },
                labelled: (days.len() - 1 - index).is_multiple_of(7),
            }
        };
        Some(Self {
            ticks: [0, top / 2, top].map(tick).into(),
            bars: days.iter().enumerate().map(bar).collect(),
            bar_width: step * 0.72,
        })
    }
}
