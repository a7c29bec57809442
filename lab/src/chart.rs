//! Line charts and CDFs as SVG.

use plotters::{
    backend::SVGBackend,
    chart::{ChartBuilder, SeriesLabelPosition},
    drawing::IntoDrawingArea as _,
    element::PathElement,
    series::LineSeries,
    style::{BLACK, Color as _, RGBColor, WHITE},
};

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(153, 153, 153),
];
/// A CDF is drawn with at most this many steps, however many samples it has.
const STEPS: usize = 200;

/// Named lines over two linear axes that start at zero.
#[derive(Debug)]
pub(crate) struct Chart {
    title: String,
    x_label: String,
    y_label: String,
    lines: Vec<(String, Vec<(f64, f64)>)>,
}

impl Chart {
    pub(crate) fn new(title: &str, x_label: &str, y_label: &str) -> Self {
        let (title, x_label, y_label) = (title.into(), x_label.into(), y_label.into());
        Self { title, x_label, y_label, lines: Vec::new() }
    }

    pub(crate) fn line(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let finite = points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite());
        self.lines.push((name.to_owned(), finite.collect()));
        self
    }

    /// Adds the share of `samples` at or below each value.
    pub(crate) fn cdf(self, name: &str, samples: impl IntoIterator<Item = f64>) -> Self {
        let mut samples: Vec<_> = samples.into_iter().filter(|x| x.is_finite()).collect();
        samples.sort_by(f64::total_cmp);
        let steps = samples.len().min(STEPS);
        let corners = (1..=steps).flat_map(|step| {
            let x = samples[(step * samples.len()).div_ceil(steps) - 1];
            [step - 1, step].map(|reached| (x, reached as f64 / steps as f64))
        });
        self.line(name, corners)
    }

    pub(crate) fn svg(&self) -> anyhow::Result<String> {
        let points = || self.lines.iter().flat_map(|(_, line)| line.iter().copied());
        let axis = |most: f64| 0.0..if most > 0.0 { most * 1.02 } else { 1.0 };
        let x_axis = axis(points().map(|(x, _)| x).fold(0.0, f64::max));
        let y_axis = axis(points().map(|(_, y)| y).fold(0.0, f64::max));

        let mut svg = String::new();
        {
            let page = SVGBackend::with_string(&mut svg, (720, 440)).into_drawing_area();
            page.fill(&WHITE)?;
            let mut chart = ChartBuilder::on(&page)
                .caption(&self.title, ("sans-serif", 20))
                .margin(16)
                .x_label_area_size(44)
                .y_label_area_size(60)
                .build_cartesian_2d(x_axis, y_axis)?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .label_style(("sans-serif", 14))
                .x_label_formatter(&|&x| tick(x))
                .y_label_formatter(&|&y| tick(y))
                .x_desc(&self.x_label)
                .y_desc(&self.y_label)
                .draw()?;
            for ((name, line), colour) in self.lines.iter().zip(COLOURS.iter().cycle()) {
                let style = colour.stroke_width(2);
                chart
                    .draw_series(LineSeries::new(line.iter().copied(), style))?
                    .label(name)
                    .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
            }
            chart
                .configure_series_labels()
                .position(SeriesLabelPosition::LowerRight)
                .label_font(("sans-serif", 14))
                .background_style(WHITE.mix(0.8))
                .border_style(BLACK.mix(0.3))
                .draw()?;
            page.present()?;
        }
        Ok(svg)
    }
}

/// Three significant digits, without trailing zeros.
fn tick(value: f64) -> String {
    format!("{value:.2e}").parse().unwrap_or(value).to_string()
}

#[cfg(test)]
mod tests {
    use super::Chart;

    #[test]
    fn a_cdf_climbs_from_nothing_to_all() {
        let chart = Chart::new("", "", "").cdf("a", [3.0, f64::NAN, 1.0]);
        assert_eq!(chart.lines[0].1, [(1.0, 0.0), (1.0, 0.5), (3.0, 0.5), (3.0, 1.0)]);
    }

    #[test]
    fn names_stay_text_and_odd_data_still_draws() {
        let chart = Chart::new("Rates", "x", "y").cdf("<b>", []).line("flat", [(0.0, 0.0)]);
        assert!(chart.svg().unwrap().contains("&lt;b&gt;"));
        assert!(roxmltree::Document::parse(&chart.svg().unwrap()).is_ok());
    }
}
