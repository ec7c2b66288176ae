//! Bar charts, as SVG.

use unicode_width::UnicodeWidthStr;

use super::escape;
use super::terminal::printable;
use super::units;

/// Told apart with any kind of colour blindness (Okabe and Ito).
const COLOURS: [&str; 8] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#999999", "#f0e442"];
const MARGIN: f64 = 20.0;
const LONGEST_BAR: f64 = 480.0;
const LINE: f64 = 17.0;
const FONT_SIZE: f64 = 12.0;
/// A generous width of one character, in font sizes: the viewer picks the font.
const CHARACTER: f64 = 0.62;

/// Horizontal bars in labelled groups, in panels that each have a linear scale of their own.
#[derive(Debug, Clone)]
pub struct Chart {
    title: String,
    notes: Vec<String>,
    series: Vec<String>,
    panels: Vec<Panel>,
}

type Panel = (String, Vec<Group>);
/// A label, and the series and value of each bar.
type Group = (String, Vec<(usize, f64)>);

impl Chart {
    /// A chart with no bars.
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), notes: Vec::new(), series: Vec::new(), panels: Vec::new() }
    }

    /// Adds a paragraph below the bars.
    pub fn note(&mut self, text: impl Into<String>) {
        self.notes.push(text.into());
    }

    /// Adds a bar. `panel` is a heading with the unit, and `series` picks the colour. Panels,
    /// groups and series keep the order in which they first appear.
    pub fn bar(&mut self, panel: &str, group: &str, series: &str, value: f64) {
        let colour = self.series.iter().position(|name| name == series).unwrap_or_else(|| {
            self.series.push(series.to_owned());
            self.series.len() - 1
        });
        entry(entry(&mut self.panels, panel), group).push((colour, value));
    }

    /// The chart as an SVG file.
    pub fn to_svg(&self) -> String {
        let labels = self.panels.iter().flat_map(|(_, groups)| groups).map(|(label, _)| label);
        let axis = MARGIN + 8.0 + widest(labels, FONT_SIZE);
        let headings = self.panels.iter().map(|(heading, _)| heading);
        let width = (axis + LONGEST_BAR + 56.0 + widest(&self.series, FONT_SIZE))
            .max(MARGIN + widest(headings.chain([&self.title]), 18.0))
            + MARGIN;

        let mut page = Page { elements: String::new(), y: MARGIN + LINE };
        page.text(MARGIN, r#"font-size="16" font-weight="bold""#, &self.title);
        for (heading, groups) in &self.panels {
            page.y += 2.0 * LINE;
            page.text(MARGIN, r#"font-size="13" font-weight="bold""#, heading);
            self.draw_groups(&mut page, groups, axis);
        }
        page.y += LINE;
        let columns = ((width - 2.0 * MARGIN) / (CHARACTER * FONT_SIZE)) as usize;
        for line in self.notes.iter().flat_map(|note| wrap(note, columns)) {
            page.y += LINE;
            page.text(MARGIN, r##"fill="#555""##, &line);
        }

        let (height, title, elements) = (page.y + MARGIN, escape(&self.title), page.elements);
        format!(
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}" font-family="sans-serif" font-size="{FONT_SIZE}" fill="#222">
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
{elements}</svg>
"##
        )
    }

    fn draw_groups(&self, page: &mut Page, groups: &[Group], axis: f64) {
        let values = groups.iter().flat_map(|(_, bars)| bars).map(|&(_, value)| value);
        let largest = values.filter(|value| value.is_finite()).fold(f64::MIN_POSITIVE, f64::max);
        for (label, bars) in groups {
            page.y += LINE / 2.0;
            for (index, &(series, value)) in bars.iter().enumerate() {
                page.y += LINE;
                if index == 0 {
                    page.text(axis - 8.0, r#"text-anchor="end""#, label);
                }
                let length = (value / largest * LONGEST_BAR).max(1.0).round().min(LONGEST_BAR);
                page.bar(axis, length, COLOURS[series % COLOURS.len()]);
                // Naming each bar spares the reader a legend.
                let caption = format!("{} · {}", units::number(value), self.series[series]);
                page.text(axis + length + 6.0, "", &caption);
            }
        }
    }
}

/// SVG elements, and the baseline of the line being drawn.
struct Page {
    elements: String,
    y: f64,
}

impl Page {
    fn text(&mut self, x: f64, style: &str, text: &str) {
        let (y, text) = (self.y, escape(text));
        self.elements += &format!("<text x=\"{x:.0}\" y=\"{y:.0}\" {style}>{text}</text>\n");
    }

    fn bar(&mut self, x: f64, length: f64, colour: &str) {
        let top = self.y - FONT_SIZE;
        self.elements += &format!(
            "<rect x=\"{x:.0}\" y=\"{top:.0}\" width=\"{length}\" height=\"15\" fill=\"{colour}\"/>\n"
        );
    }
}

fn entry<'a, T>(entries: &'a mut Vec<(String, Vec<T>)>, name: &str) -> &'a mut Vec<T> {
    let index = entries.iter().position(|(known, _)| known == name).unwrap_or_else(|| {
        entries.push((name.to_owned(), Vec::new()));
        entries.len() - 1
    });
    &mut entries[index].1
}

fn widest<'a>(texts: impl IntoIterator<Item = &'a String>, font_size: f64) -> f64 {
    let columns = texts.into_iter().map(|text| printable(text).width()).max();
    columns.unwrap_or(0) as f64 * CHARACTER * font_size
}

fn wrap(text: &str, columns: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.width() + word.width() < columns => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_cannot_become_markup() {
        let hostile = "</text><script>&\u{1}";
        let mut chart = Chart::new(hostile);
        chart.bar(hostile, hostile, hostile, 1.0);
        chart.note(hostile);
        let svg = chart.to_svg();
        assert!(!svg.contains("<script") && !svg.contains('\u{1}'));
        assert_eq!(svg.matches("&lt;/text&gt;&lt;script&gt;&amp;").count(), 6);
    }

    #[test]
    fn bars_are_in_proportion_within_a_panel() {
        let mut chart = Chart::new("title");
        for (panel, value) in [("a", 4.0), ("b", 1000.0), ("a", 1.0), ("b", f64::NAN)] {
            chart.bar(panel, "group", "series", value);
        }
        let svg = chart.to_svg();
        let bars = svg.lines().filter(|line| line.starts_with("<rect x"));
        let lengths: Vec<_> = bars.map(|bar| bar.split('"').nth(5).unwrap()).collect();
        assert_eq!(lengths, ["480", "120", "480", "1"]);
    }
}
