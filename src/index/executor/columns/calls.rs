//! Has PostgreSQL's executor evaluate an expression on the rows of vectors.

use std::rc::Rc;

use approx_range_core::index::vector::{Kind, Numbering, Numbers, Sameness, ValuePool, Vector};
use approx_range_core::selection::gather_flags;
use pg::datum::scalar_type::ScalarType;
use pg::executor::programs::Program;
use pg::runtime::error::Result;
use pg::runtime::interrupts::check_for_interrupts;
use pg::runtime::memory::in_scratch_context;

/// What so many evaluations allocate is freed together.
const ROWS_PER_CONTEXT: usize = 64;

/// A program with the types of its inputs and of its result.
pub struct Function {
    pub program: Rc<Program>,
    pub input_types: Vec<ScalarType>,
    pub result_type: ScalarType,
}

impl Function {
    /// Adds its value for each of `rows` to `results`.
    pub fn evaluate(
        &self,
        inputs: &[&Vector],
        rows: impl Iterator<Item = usize>,
        results: &mut Vector,
    ) -> Result<()> {
        let mut rows = rows.peekable();
        let mut buffer = Vec::new();
        let mut arguments = Vec::with_capacity(inputs.len());
        while rows.peek().is_some() {
            check_for_interrupts();
            in_scratch_context(|| -> Result<()> {
                for row in rows.by_ref().take(ROWS_PER_CONTEXT) {
                    arguments.clear();
                    for (input, input_type) in inputs.iter().zip(&self.input_types) {
                        arguments.push(input_type.value_in(input, row, &mut buffer)?);
                    }
                    let result = self.program.evaluate(&arguments);
                    results.push(result.map(|result| self.result_type.scalar(result, &mut buffer)));
                }
                Ok(())
            })?;
        }
        Ok(())
    }

    pub fn of_each(&self, inputs: &[&Vector], len: usize) -> Result<Vector> {
        let mut results = Vector::new(self.result_type.kind);
        self.evaluate(inputs, 0..len, &mut results).map(|()| results)
    }
}

/// The value of a function for each of some rows.
pub struct Results {
    pub values: Vector,
    /// The place of each row's among those, unless that is the row's own number.
    pub places: Option<Vec<u32>>,
}

impl Results {
    pub fn into_vector(self) -> Vector {
        if let Some(places) = &self.places { self.values.gather(places) } else { self.values }
    }

    pub fn flags(&self, wanted: bool) -> Vec<bool> {
        let flags = self.values.flags(wanted);
        if let Some(places) = &self.places { gather_flags(&flags, places) } else { flags }
    }
}

/// The results of a function of one input, for the values that have come so far.
pub struct Memo {
    input_kind: Kind,
    inputs: Numbering,
    /// By the number of the input.
    results: Vector,
    /// The rows that it has been asked about.
    rows: usize,
    most_bytes: usize,
    /// False once it has filled up with values that hardly came twice.
    pub is_worthwhile: bool,
}

impl Memo {
    pub fn new(input_kind: Kind, result_kind: Kind, most_bytes: usize) -> Self {
        Self {
            input_kind,
            inputs: Numbering::new(ValuePool::new(input_kind, None), Sameness::SpeltAlike),
            results: Vector::new(result_kind),
            rows: 0,
            most_bytes,
            is_worthwhile: true,
        }
    }

    /// The function's value for each row.
    pub fn results(&mut self, function: &Function, input: &Vector) -> Result<Results> {
        if self.memory() > self.most_bytes {
            let is_worthwhile = self.rows > 2 * self.results.len();
            *self = Self { is_worthwhile, ..Self::new(self.input_kind, self.results.kind, self.most_bytes) };
        }
        self.rows += input.len();
        let mut new_rows = Vec::new();
        let numbers = self.inputs.assign(input, |row| new_rows.push(row));
        function.evaluate(&[input], new_rows.into_iter(), &mut self.results)?;
        Ok(match numbers {
            Numbers::Coded { by_code, codes } => {
                Results { values: self.results.gather(&by_code), places: Some(codes) }
            }
            Numbers::Each(numbers) if self.results.len() < numbers.len() => {
                Results { values: self.results.clone(), places: Some(numbers) }
            }
            Numbers::Each(numbers) => Results { values: self.results.gather(&numbers), places: None },
        })
    }

    pub fn memory(&self) -> usize {
        self.inputs.memory() + self.results.memory()
    }
}
