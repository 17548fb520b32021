// Draws each chart of reports/charts.py with Chart.js.
(() => {
  const WITHOUT_VALUES = ["cross", "flag", "span"];
  const Y_AXIS_PX = 52; // the same for all, so that charts above one another line up
  const PRINT_PX = { full: [700, 210], half: [335, 170] };

  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

  function look(series) {
    const ink = colour(series.colour);
    const stroke = { borderColor: ink, backgroundColor: ink, borderWidth: 1.75, pointRadius: 0 };
    const marker = { ...stroke, showLine: false };
    const bar = { type: "bar", backgroundColor: ink, grouped: false, categoryPercentage: 1 };
    const halfBar = ({ chart, dataset }) =>
      Math.min(22, (0.42 * (chart.width - Y_AXIS_PX)) / dataset.data.length);
    return {
      line: stroke,
      step: { ...stroke, stepped: "middle" },
      area: { ...stroke, borderWidth: 1, backgroundColor: `${ink}55`, fill: "origin" },
      block: { ...stroke, stepped: "middle", borderWidth: 0, fill: "origin" },
      band: { ...stroke, stepped: "middle", borderWidth: 0, fill: "+1" },
      bar: { ...bar, barPercentage: 0.84, maxBarThickness: 44 },
      stem: { ...bar, barPercentage: 0.4, maxBarThickness: 20 },
      dots: { ...stroke, pointRadius: 3.5, pointHoverRadius: 5, spanGaps: true },
      points: { ...marker, pointRadius: 3, pointHoverRadius: 5 },
      dash: { ...marker, pointStyle: "line", borderWidth: 2, pointHoverBorderWidth: 2, pointRadius: halfBar, pointHoverRadius: halfBar },
      span: { ...marker, pointHoverRadius: 0 },
      cross: { ...marker, pointStyle: "crossRot", borderWidth: 2, pointRadius: 6, pointHoverRadius: 6 },
      flag: { ...marker, pointStyle: "triangle", borderColor: colour("panel"), borderWidth: 1, pointRadius: 6, pointHoverRadius: 6 },
    }[series.kind];
  }

  // A band is two datasets: its upper edge, filled down to its lower one.
  function datasets(spec) {
    return spec.series.flatMap((series, index) => {
      const dataset = (values) => ({
        ...look(series),
        data: values.map((y, at) => ({ x: spec.axis.points[at], y })),
        borderDash: series.dashed ? [5, 4] : [],
        hidden: series.hidden,
        order: index,
        clip: 8,
        series,
      });
      const lower = series.lower ? [{ ...dataset(series.lower), fill: false, isLower: true }] : [];
      return [dataset(series.values), ...lower];
    });
  }

  // Shades the whole height of each period in which a span has a value.
  const spans = {
    id: "spans",
    beforeDatasetsDraw({ ctx, chartArea, scales, data }) {
      for (const { series, hidden, data: points } of data.datasets) {
        if (series.kind !== "span" || hidden) continue;
        ctx.beginPath(); // one path for all periods leaves no seams between them
        for (const { x } of points.filter(({ y }) => y !== null)) {
          const [left, right] = [x - 0.5, x + 0.5].map((edge) => scales.x.getPixelForValue(edge));
          ctx.rect(left, chartArea.top, right - left, chartArea.height);
        }
        ctx.fillStyle = colour(series.colour);
        ctx.fill();
      }
    },
  };

  function xScale({ axis }) {
    const labels = new Map(axis.ticks);
    const [min, max] = [axis.points[0] - axis.margin, axis.points.at(-1) + axis.margin];
    const labelPx = 10 + 6.5 * Math.max(...axis.ticks.map(([, label]) => label.length));
    return {
      type: "linear",
      min,
      max,
      offset: false,
      grid: { drawOnChartArea: false, offset: false, tickLength: 5, tickColor: colour("rule") },
      border: { color: colour("rule") },
      title: { display: Boolean(axis.title), text: axis.title, color: colour("muted") },
      ticks: {
        autoSkip: false,
        maxRotation: 0,
        maxTicksLimit: labels.size || 6,
        color: colour("muted"),
        callback: (at) => labels.get(at) ?? at.toLocaleString("en"),
      },
      afterBuildTicks(scale) {
        if (!labels.size) return;
        const every = Math.ceil((labels.size * labelPx) / (scale.chart.width - Y_AXIS_PX));
        scale.ticks = [...labels.keys()].filter((_, at) => at % every === 0).map((value) => ({ value }));
      },
    };
  }

  function yScale(spec) {
    return {
      beginAtZero: spec.fromZero,
      border: { display: false },
      grid: { drawTicks: false, color: ({ tick }) => colour(tick?.value === 0 ? "rule" : "grid") },
      ticks: { maxTicksLimit: 7, padding: 8, color: colour("muted") },
      afterFit: (scale) => (scale.width = Math.max(scale.width, Y_AXIS_PX)),
    };
  }

  function tooltip(spec) {
    const digits = { minimumFractionDigits: spec.decimals, maximumFractionDigits: spec.decimals };
    const money = spec.unit === "€" ? { style: "currency", currency: "EUR" } : null;
    const format = (value) => value.toLocaleString("en", { ...digits, ...money });
    return {
      backgroundColor: colour("tooltip"),
      padding: 10,
      boxPadding: 4,
      multiKeyBackground: "#fff",
      filter: ({ dataset, raw }) => raw.y !== null && !dataset.isLower && !WITHOUT_VALUES.includes(dataset.series.kind),
      callbacks: {
        title: ([item]) => (item ? spec.axis.names[item.dataIndex] : ""),
        label({ dataset: { series }, dataIndex, raw }) {
          const from = series.lower ? `${format(series.lower[dataIndex])} to ` : "";
          return `${series.label}: ${from}${format(raw.y)} ${money ? "" : spec.unit}`;
        },
        labelColor: ({ dataset }) => ({ borderWidth: 0, backgroundColor: colour(dataset.series.colour) }),
      },
    };
  }

  function draw(figure, spec, printing) {
    const canvas = figure.querySelector("canvas");
    Chart.getChart(canvas)?.destroy();
    // The paper's layout is not known yet when printing starts, so its size is fixed.
    if (printing) [canvas.width, canvas.height] = PRINT_PX[figure.matches(".half") ? "half" : "full"];
    Chart.defaults.font = { ...Chart.defaults.font, family: getComputedStyle(figure).fontFamily, size: printing ? 10 : 12 };
    const urlOf = ([active]) => active && spec.axis.urls[active.index];
    new Chart(canvas, {
      type: "line",
      data: { datasets: datasets(spec) },
      plugins: [spans],
      options: {
        locale: "en",
        animation: false,
        responsive: !printing,
        maintainAspectRatio: false,
        devicePixelRatio: printing ? 3 : undefined,
        interaction: { mode: "index", intersect: false },
        scales: { x: xScale(spec), y: yScale(spec) },
        plugins: { legend: { display: false }, tooltip: tooltip(spec) },
        onHover: (_, active) => (canvas.style.cursor = urlOf(active) ? "pointer" : ""),
        // A finger has no hover, so its tap shows the values instead of leaving.
        onClick({ native }, active) {
          if (urlOf(active) && native.pointerType !== "touch") location.assign(urlOf(active));
        },
      },
    });
  }

  addEventListener("DOMContentLoaded", () => {
    for (const figure of document.querySelectorAll("figure.chart")) {
      const spec = JSON.parse(figure.querySelector("script").textContent);
      draw(figure, spec, false);
      addEventListener("themechange", ({ detail }) => draw(figure, spec, detail.printing));
      figure.querySelectorAll(".legend button").forEach((button, index) => {
        button.addEventListener("click", () => {
          const series = spec.series[index];
          series.hidden = !series.hidden;
          button.setAttribute("aria-pressed", !series.hidden);
          draw(figure, spec, false);
        });
      });
    }
  });
})();
