//! Seeded random input, and input at the limits. `tests/nets.rs` has what a net means.

use crate::import::testing::{self, mutated, renamed};
use crate::syntax::tests::random::{Generator, seeds};

/// Between them, these have every construct.
const SAMPLES: [&str; 3] = [
    r##"<?xml version="1.0"?><project version="121"><gspn name="a"><nodes>
<place name="P" marking="K"/><place name="Q"/><place name="R" marking="1"/>
<constant name="K" consttype="INTEGER" value="2 + 1"/><constant name="mu" consttype="REAL" value="K / 2.0"/>
<transition name="S" type="EXP" delay="mu" nservers="2" guard="#Q &lt; K || !(#R == 0)"/>
<transition name="U" type="IMM" weight="If[#P > 1, 2, Max[mu, 1]]" priority="2"/>
<transition name="V" type="GEN" delay="0.5 * I[1] + 0.5 * Uniform[0, mu]"/></nodes><edges>
<arc tail="P" head="S" kind="INPUT" mult="2"/><arc tail="S" head="Q" kind="OUTPUT" mult="Floor[mu]"/>
<arc tail="Q" head="U" kind="INPUT" mult="#Q"/><arc tail="R" head="U" kind="INHIBITOR"/>
<arc tail="R" head="V" kind="INPUT"/><arc tail="V" head="P" kind="OUTPUT"/></edges></gspn></project>"##,
    r#"<pnml><net id="a"><definition id="mu" expression="2.5E-1"/>
<place id="P"><initialMarking><value>Default,3</value></initialMarking></place>
<place id="Q"><capacity><value>2</value></capacity></place>
<transition id="S"><timed><value>true</value></timed><rate><value>#(P) * 2 / cap(Q)</value></rate></transition>
<transition id="U"><toolspecific rateDefinition="mu"/><priority><value>2</value></priority></transition>
<arc source="P" target="S"><inscription><value>Default,ceil(#(P) / 2)</value></inscription></arc>
<arc source="S" target="Q"/><arc source="Q" target="U"/><arc source="P" target="U"><type value="inhibitor"/></arc>
</net></pnml>"#,
    r#"<!DOCTYPE pnml [<!ENTITY two "2">]><pnml><net id="a" type="ptnet"><page id="b"><!-- c -->
<place id="P"><initialMarking><text>&two;</text></initialMarking></place><place id="Q"/>
<transition id="S"/><transition id="U"/><page id="c"><referencePlace id="R" ref="Q"/></page>
<arc source="P" target="S"><inscription><text><![CDATA[2]]></text></inscription></arc>
<arc source="S" target="R"/><arc source="Q" target="U"/></page></net></pnml>"#,
];

const STRANGERS: [&str; 24] = [
    "0",
    "-1",
    "1e999",
    "1e300",
    "99999999999999999999",
    "9223372036854775807",
    "0,5",
    "1.5",
    "&amp;",
    "&#955;",
    "&x;",
    "<!--",
    "\r\n",
    "−",
    "\u{200B}",
    "𝛌",
    "é",
    "#P",
    "#(Q)",
    "K",
    "True",
    "a(b)",
    "a b",
    "tau",
];

/// Names and types have been checked, so only values can still be at fault.
fn survives(text: &str) -> bool {
    testing::survives(
        "xml",
        text,
        &["negative", "does not fit", "infinite", "not a number", "itself", "overflows", "priority"],
    )
}

/// The sample with slips in one of its values, so that it is still XML.
fn with_another_value(sample: &str, seed: u64) -> String {
    let mut parts: Vec<String> = sample.split('"').map(str::to_owned).collect();
    let mut random = Generator::new(seed);
    let [one, other] = [(); 2].map(|()| 1 + 2 * random.below(parts.len() / 2));
    parts[one] = mutated(&parts[random.pick(&[one, one, other])], &STRANGERS, seed);
    parts.join("\"")
}

#[test]
fn mutated_nets_are_converted_or_refused_at_a_place() {
    for sample in SAMPLES {
        assert!(survives(sample));
        let anywhere = seeds(150).filter(|&seed| survives(&mutated(sample, &STRANGERS, seed))).count();
        let in_values = seeds(100).filter(|&seed| survives(&with_another_value(sample, seed))).count();
        assert!(anywhere + in_values > 10, "only {anywhere} and {in_values} reach the last checks");
    }
}

#[test]
fn names_that_clash_with_ours_or_with_each_other_are_kept_apart() {
    let accepted =
        seeds(120).filter(|&seed| survives(&renamed(SAMPLES[seed as usize % 3], "P Q R S U V K mu", seed))).count();
    assert!(accepted > 30, "only {accepted} reach the last checks");
}

#[test]
fn depth_costs_no_stack() {
    const DEPTH: usize = 6_000;
    let nested = |open: &str, core: &str, close: &str| open.repeat(DEPTH) + core + &close.repeat(DEPTH);
    let survives = |value: String| testing::survives("xml", &SAMPLES[0].replace("2 + 1", &value), &["deep"]);
    assert!(survives(nested("(", "1", ")")));
    assert!(!survives(nested("-", "1", "")));
    assert!(!survives(nested("Abs[", "1", "]")));
}
