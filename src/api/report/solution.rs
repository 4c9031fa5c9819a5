//! The results of numerical analysis.

use serde_json::{Map, Value as Json, json};

use super::distribution::{self, Accuracy};
use super::rounding::{full_answer, json_number};
use super::{JobResult, ResultTable, TableCell};
use crate::api::{Answer, Error, PartialSolution};

impl Answer {
    /// Its value, if that is true or false.
    pub(crate) fn truth(&self) -> Option<bool> {
        (self.is_truth && !self.value.is_nan()).then_some(self.value != 0.0)
    }
}

impl PartialSolution {
    /// Each measure, with the reason if it has no value.
    pub fn rows(&self) -> impl Iterator<Item = (&Answer, Option<&Error>)> {
        let gap = |place: usize| self.gaps.iter().find(|gap| gap.0 == place).map(|gap| &gap.1);
        self.solution.measures.iter().enumerate().map(move |(place, answer)| (answer, gap(place)))
    }

    fn has_an_estimated_error(&self) -> bool {
        self.solution.measures.iter().any(|answer| answer.error_is_estimate)
    }
}

impl JobResult for PartialSolution {
    fn json(&self) -> Json {
        let entry = |(answer, gap): (&Answer, Option<&Error>)| {
            let [value, error] = full_answer(answer).map(json_number);
            let mut json = json!({"value": answer.truth().map_or(value, Json::from), "error": error});
            if answer.error_is_estimate {
                json["error_is_estimate"] = true.into();
            }
            if let Some(gap) = gap {
                json["shortfall"] = gap.to_string().replace('\n', "; ").into();
            }
            (answer.name.clone(), json)
        };
        let mut json = json!({"states": self.solution.states});
        if let Some(scheduler) = self.solution.scheduler {
            json["scheduler"] = scheduler.name().into();
        }
        self.solution.engine.inspect(|engine| json["engine"] = engine.name().into());
        json["measures"] = self.rows().map(entry).collect::<Map<_, _>>().into();
        self.distribution.iter().for_each(|it| json["distribution"] = distribution::json(it, Accuracy::Bound));
        json
    }

    fn table(&self) -> ResultTable {
        if let Some(distribution) = &self.distribution {
            return distribution::table(distribution, Accuracy::Bound);
        }
        let scheduler = self.solution.scheduler.map(|scheduler| TableCell::Text(scheduler.name().to_owned()));
        let is_marked = self.has_an_estimated_error();
        let row = |(answer, gap): (&Answer, Option<&Error>)| {
            let [value, error] =
                full_answer(answer).map(|x| if gap.is_some() { TableCell::Empty } else { TableCell::Number(x) });
            let value = answer.truth().map_or(value, |truth| TableCell::Text(truth.to_string()));
            let mark = is_marked.then(|| TableCell::Text(answer.error_is_estimate.to_string()));
            [TableCell::Text(answer.name.clone()), value, error]
                .into_iter()
                .chain(scheduler.clone())
                .chain(mark)
                .collect()
        };
        let extra = [scheduler.as_ref().map(|_| "scheduler"), is_marked.then_some("error_is_estimate")];
        let columns = ["measure", "value", "error"].into_iter().chain(extra.into_iter().flatten());
        ResultTable { columns: columns.map(String::from).collect(), rows: self.rows().map(row).collect() }
    }

    fn gaps(&self) -> Vec<Error> {
        self.gaps.iter().map(|gap| gap.1.clone()).collect()
    }

    fn is_empty(&self) -> bool {
        self.gaps.len() == self.solution.measures.len() && self.distribution.is_none()
    }
}
