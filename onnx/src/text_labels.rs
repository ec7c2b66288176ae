//! Text outputs, each of which is a position in the table that the graph names for it.

use std::collections::HashMap;

use packshare_plan::{ClearFunction, Port, printable, text_code};

use super::builder::Builder;
use super::element::Element;
use super::error::Lowered;
use super::operand::Operand;
use super::proto::GraphProto;

impl Builder {
    /// The texts at `positions` among those whose codes are in `table`.
    pub fn text_label(&mut self, positions: &Operand, table: &[f64]) -> Operand {
        let known = self.text_tables.iter().position(|known| known == table);
        let table = known.unwrap_or_else(|| {
            self.text_tables.push(table.to_vec());
            self.text_tables.len() - 1
        });
        positions.clone().with_element(Element::ClassName { table })
    }

    /// The tables of the text `outputs`, end to end. Each output becomes a position in that list.
    /// The table of the model's label comes first, so that its positions are the classes.
    pub fn join_text_tables(
        &mut self,
        model: &GraphProto,
        outputs: &mut [(Port, Operand)],
    ) -> Lowered<Vec<String>> {
        let mut outputs = Vec::from_iter(outputs);
        outputs.sort_by_key(|(port, _)| !port.meaning.is_label());
        let (mut codes, mut starts) = (Vec::new(), HashMap::new());
        for (_, x) in outputs {
            let Element::ClassName { table } = x.element else { continue };
            let start = *starts.entry(table).or_insert_with(|| {
                let start = codes.len() as i64;
                codes.extend_from_slice(&self.text_tables[table]);
                start
            });
            if start > 0 {
                self.budget.spend(self.text_tables[table].len())?;
                let positions = (start..).take(self.text_tables[table].len()).collect();
                *x = self.in_the_clear(&[x], x.shape.clone(), ClearFunction::Label(positions))?;
            }
        }
        let texts = if codes.is_empty() { HashMap::new() } else { texts_by_code(model) };
        let name = |code: f64| {
            let text = texts
                .get(&code.to_bits())
                .ok_or("a table of labels holds a text that the model does not store")?;
            Ok(printable(&String::from_utf8_lossy(text)))
        };
        codes.into_iter().map(name).collect()
    }
}

/// Every text that `model` and its branches store, by the bits of its code.
fn texts_by_code(model: &GraphProto) -> HashMap<u64, &[u8]> {
    let (mut graphs, mut texts) = (vec![model], Vec::new());
    while let Some(graph) = graphs.pop() {
        texts.extend(graph.initializer.iter().flat_map(|tensor| &tensor.string_data));
        for attribute in graph.node.iter().flat_map(|node| &node.attribute) {
            texts.extend(&attribute.strings);
            texts.extend(attribute.tensor.iter().flat_map(|tensor| &tensor.string_data));
            graphs.extend(attribute.graph.as_deref());
        }
    }
    texts.into_iter().map(|text| (text_code(text).to_bits(), &text[..])).collect()
}
