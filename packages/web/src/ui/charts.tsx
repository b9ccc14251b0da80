import type { VNode } from "preact";
import { useEffect, useRef } from "preact/hooks";
import UPlot from "uplot";
import { bytes, bytesPerSecond, percent } from "../format.js";
import type { Sample } from "../rates.js";
import { useUsage, WINDOW_SECONDS } from "../usage.js";
import { Loaded } from "./states.js";

const HEIGHT = 120;
/** Both stand out in the light theme and in the dark one. */
const COLOURS = ["#4b80f0", "#d9822b"];

interface Props {
  title: string;
  samples: Sample[];
  lines: [field: keyof Sample, label?: string][];
  format(value: number): string;
  /** The top of the scale, which is doubled until the samples fit. */
  top: number;
}

function plotIn(element: HTMLElement, { lines, format }: Props): UPlot {
  const axis: UPlot.Axis = {
    stroke: () => getComputedStyle(element).color,
    font: "11px system-ui, sans-serif",
    ticks: { show: false },
    grid: { stroke: "#8882", width: 1 },
  };
  const options: UPlot.Options = {
    ...{ width: element.clientWidth, height: HEIGHT, padding: [8, 14, 0, 0] },
    ...{ legend: { show: false }, cursor: { show: false } },
    scales: {
      x: { time: false, range: [-WINDOW_SECONDS, 0] },
      y: { auto: false, range: (_, min, max) => [min, max] },
    },
    axes: [
      {
        ...axis,
        size: 22,
        incrs: [60],
        space: 30,
        values: (_, all) => all.map((at) => (at ? `${-at / 60} min` : "now")),
      },
      {
        ...axis,
        size: 66,
        splits: (_, __, ___, top) => [0, top / 2, top],
        values: (_, all) => all.map(format),
      },
    ],
    series: [
      {},
      ...lines.map((_, at) => ({
        stroke: COLOURS[at],
        fill: `${COLOURS[at]}22`,
        width: 1.5,
        points: { show: false },
      })),
    ],
  };
  return new UPlot(options, [[], ...lines.map(() => [])], element);
}

function Chart(props: Props): VNode {
  const { title, samples, lines, format, top } = props;
  const element = useRef<HTMLDivElement>(null);
  const plot = useRef<UPlot | undefined>(undefined);
  const latest = samples.at(-1);

  useEffect(() => {
    const frame = element.current;
    if (!frame) return undefined;
    const made = plotIn(frame, props);
    const watch = new ResizeObserver(() => made.setSize({ width: frame.clientWidth, height: HEIGHT }));
    watch.observe(frame);
    plot.current = made;
    return () => {
      watch.disconnect();
      made.destroy();
    };
  }, []);

  useEffect(() => {
    const values = lines.map(([field]) => samples.map((sample) => sample[field]));
    const doublings = Math.ceil(Math.log2(Math.max(top, ...values.flat()) / top));
    plot.current?.setData([samples.map(({ time }) => time - (latest?.time ?? 0)), ...values]);
    plot.current?.setScale("y", { min: 0, max: top * 2 ** doublings });
  }, [samples, top]);

  return (
    <figure class="card chart">
      <figcaption>
        <h3>{title}</h3>
        {lines.map(([field, label], at) => (
          <span key={field}>
            {label && <i style={{ background: COLOURS[at] }} />}
            <span class="quiet">{label}</span> <strong>{latest ? format(latest[field]) : "–"}</strong>
          </span>
        ))}
      </figcaption>
      <div ref={element} class="quiet" aria-hidden="true" />
    </figure>
  );
}

/** Of a running guest, or of a host. `whose` goes before the titles of the charts of traffic. */
export function UsageCharts({
  uuid,
  memoryBytes,
  whose,
}: {
  uuid: string;
  memoryBytes: number;
  whose?: string;
}): VNode {
  const titled = (title: string): string => (whose ? `${whose} ${title.toLowerCase()}` : title);
  return (
    <Loaded query={useUsage()}>
      {(usage) => {
        const samples = usage.samples.get(uuid) ?? [];
        const traffic = { samples, format: bytesPerSecond, top: 2048 };
        return (
          <div class="charts">
            <Chart title="CPU" samples={samples} lines={[["cpu"]]} format={percent} top={100} />
            <Chart
              title="Memory"
              samples={samples}
              lines={[["memory"]]}
              format={bytes}
              top={Math.max(memoryBytes, 1)}
            />
            <Chart
              {...traffic}
              title={titled("Disks")}
              lines={[
                ["read", "Read"],
                ["written", "Written"],
              ]}
            />
            <Chart
              {...traffic}
              title={titled("Network")}
              lines={[
                ["received", "In"],
                ["sent", "Out"],
              ]}
            />
          </div>
        );
      }}
    </Loaded>
  );
}
