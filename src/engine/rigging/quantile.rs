//! Values from far out in the tails of a distribution.

use statrs::distribution::{Beta, ContinuousCDF, Exp, Gamma, LogNormal, Normal, Pareto, Triangular, Uniform, Weibull};

use crate::model::{Dist, DistKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TailSide {
    Lower,
    Upper,
}

/// The value beyond which this `share` of the draws lie, if the distribution has a density.
pub fn quantile(dist: &Dist, side: TailSide, share: f64) -> Option<f64> {
    let p = &dist.params[..];
    let law: Box<dyn ContinuousCDF<f64, f64>> = match dist.kind {
        DistKind::Uniform => Box::new(Uniform::new(p[0], p[1]).ok()?),
        DistKind::Triangular => Box::new(Triangular::new(p[0], p[2], p[1]).ok()?),
        DistKind::Exponential => Box::new(Exp::new(p[0]).ok()?),
        DistKind::Erlang | DistKind::Gamma if p[0] < 1e6 => Box::new(Gamma::new(p[0], p[1]).ok()?),
        DistKind::Beta if p[0].max(p[1]) < 1e6 => Box::new(Beta::new(p[0], p[1]).ok()?),
        DistKind::Normal => Box::new(Normal::new(p[0], p[1]).ok()?),
        DistKind::Lognormal => Box::new(LogNormal::new(p[0], p[1]).ok()?),
        DistKind::Weibull => Box::new(Weibull::new(p[0], p[1]).ok()?),
        DistKind::Pareto => Box::new(Pareto::new(p[0], p[1]).ok()?),
        _ => return None,
    };
    // A normal distribution is drawn from until the value is positive.
    let positive = Some(law.sf(0.0)).filter(|&positive| positive > 1e-3)?;
    let is_beyond = |x: f64| match side {
        TailSide::Lower => law.cdf(x) - law.cdf(0.0) >= share * positive,
        TailSide::Upper => law.sf(x) <= share * positive,
    };
    // Positive reals are in the order of their bits.
    let mut bits = 1e-100f64.to_bits()..1e100f64.to_bits();
    while bits.end - bits.start > 1 {
        let middle = bits.start.midpoint(bits.end);
        *(if is_beyond(f64::from_bits(middle)) { &mut bits.end } else { &mut bits.start }) = middle;
    }
    Some(dist.shift + dist.scale * f64::from_bits(bits.end))
}

#[test]
fn quantiles_have_their_closed_forms() {
    for (text, side, expected) in [
        ("uniform(2, 4)", TailSide::Lower, 2.0002),
        ("1 + 2 * exponential(4)", TailSide::Upper, 1.0 + 1e4f64.ln() / 2.0),
        ("erlang(1, 2)", TailSide::Upper, 1e4f64.ln() / 2.0),
        ("weibull(2, 3)", TailSide::Upper, 3.0 * 1e4f64.ln().sqrt()),
        ("pareto(3, 2)", TailSide::Upper, 300.0),
        ("triangular(0, 1, 4)", TailSide::Lower, 0.02),
        ("beta(2, 1)", TailSide::Lower, 0.01),
        ("normal(100, 2)", TailSide::Upper, 100.0 + 2.0 * 3.719_016_485),
        ("lognormal(1, 2)", TailSide::Lower, (1.0 - 2.0 * 3.719_016_485f64).exp()),
    ] {
        let model = crate::check::testing::model(&format!("const d = {text}"));
        let crate::model::Value::Dist(dist) = &model.constants[0].value else { panic!("{text} is no distribution") };
        let found = quantile(dist, side, 1e-4).unwrap();
        assert!((found / expected - 1.0).abs() < 1e-6, "{text}: {found}, not {expected}");
    }
}
