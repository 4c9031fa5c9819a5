//! Seeded random input. `tests/sbml.rs` has what a model means.

use crate::import::testing::{self, mutated, renamed};
use crate::syntax::tests::random::seeds;

/// It has every kind of element.
const SAMPLE: &str = r#"<sbml level="2" version="4"><model>
<listOfFunctionDefinitions><functionDefinition id="f"><math><lambda><bvar><ci>u</ci></bvar>
<apply><power/><ci>u</ci><cn type="rational">3<sep/>2</cn></apply></lambda></math></functionDefinition>
</listOfFunctionDefinitions>
<listOfCompartments><compartment id="c" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="c" initialConcentration="3"/>
<species id="B" compartment="c" initialAmount="1" hasOnlySubstanceUnits="true"/>
<species id="C" compartment="c" boundaryCondition="true"/></listOfSpecies>
<listOfParameters><parameter id="k" value="0.5"/><parameter id="s"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="C"><math><ci>s</ci></math></initialAssignment>
</listOfInitialAssignments>
<listOfRules><assignmentRule variable="s"><math><piecewise><piece><ci>A</ci><apply><lt/><ci>k</ci><cn>1</cn></apply>
</piece><otherwise><apply><factorial/><ci>B</ci></apply></otherwise></piecewise></math></assignmentRule></listOfRules>
<listOfReactions><reaction id="R"><listOfReactants><speciesReference species="A" stoichiometry="2"/></listOfReactants>
<listOfProducts><speciesReference species="B"/></listOfProducts><kineticLaw><math><apply><minus/>
<apply><ci>f</ci><ci>A</ci></apply><apply><times/><ci>k</ci><ci>B</ci></apply></apply></math>
<listOfParameters><parameter id="k" value="4"/></listOfParameters></kineticLaw></reaction></listOfReactions>
<listOfEvents><event id="e"><trigger persistent="false"><math><apply><geq/>
<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time"/><ci>k</ci></apply></math></trigger>
<delay><math><ci>B</ci></math></delay><priority><math><cn>1</cn></math></priority>
<listOfEventAssignments><eventAssignment variable="k"><math><ci>R</ci></math></eventAssignment>
</listOfEventAssignments></event></listOfEvents></model></sbml>"#;

const STRANGERS: [&str; 10] = ["0", "-1", "1e400", "NaN", "2.5", "true", "and", "ci", "sum", "a b"];

/// Names have been checked, so only values, or a trigger that computes with the time, can still be at fault.
fn survives(text: &str) -> bool {
    testing::survives(
        "sbml",
        text,
        &["negative", "amount", "itself", "factorial", "not a number", "does not fit", "`now()` can only"],
    )
}

#[test]
fn mutated_models_are_converted_or_refused_at_a_place() {
    assert!(survives(SAMPLE));
    let accepted = seeds(400).filter(|&seed| survives(&mutated(SAMPLE, &STRANGERS, seed))).count();
    assert!(accepted > 3, "only {accepted} reach the last checks");
}

#[test]
fn names_that_clash_with_ours_or_with_each_other_are_kept_apart() {
    let accepted = seeds(150).filter(|&seed| survives(&renamed(SAMPLE, "A B C c k s f u R e", seed))).count();
    assert!(accepted > 30, "only {accepted} reach the last checks");
}
