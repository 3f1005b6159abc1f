// The time-space diagram of a run, and the plots of the car that is followed.

import { extent } from "player/data.js";
import { FOLLOWED_COLOUR, TimeChart, speedColour } from "player/drawing.js";

const LONGEST_TIME_GAP = 6; // s; near a standstill it grows without end
const HARDEST_ACCELERATION = 10; // m/s²; a law may ask for far more than any car can do

export class TimeSpaceDiagram extends TimeChart {
  constructor(canvas, clock, run, topSpeed) {
    super(canvas, clock);
    Object.assign(this, { run, topSpeed, places: extent(run.columns.place), speeds: document.createElement("canvas") });
  }

  /** Colour each pixel by the mean speed of the cars that pass through it. */
  paintSpeeds() {
    const { run, topSpeed } = this;
    const { frame, place, speed } = run.columns;
    const [width, height] = [Math.ceil(this.width), Math.ceil(this.height / 2)];
    const [sums, counts] = [new Float32Array(width * height), new Float32Array(width * height)];
    const column = (row) => ((this.x(run.times[frame[row]]) - this.left) / this.width) * (width - 1);
    const line = (row) => ((this.y(place[row]) - this.top) / this.height) * (height - 1);
    for (let row = 0; row < place.length; row++) {
      if (Number.isNaN(place[row])) continue;
      const next = run.goesOn(row) && Math.abs(place[row + 1] - place[row]) < (run.lap ?? Infinity) / 2 ? row + 1 : row;
      const [x, y] = [column(row), line(row)];
      const [across, down] = [column(next) - x, line(next) - y];
      const steps = Math.max(Math.ceil(Math.max(across, Math.abs(down))), 1);
      for (let step = 0; step < steps; step++) {
        const pixel = Math.round(y + (down * step) / steps) * width + Math.round(x + (across * step) / steps);
        sums[pixel] += speed[row];
        counts[pixel]++;
      }
    }
    const image = new ImageData(width, height);
    counts.forEach((count, pixel) => count && image.data.set([...speedColour(sums[pixel] / count / topSpeed), 255], 4 * pixel));
    Object.assign(this.speeds, { width, height }).getContext("2d").putImageData(image, 0, 0);
  }

  /** Draw the picture anew, with the path of this car unless it is -1. */
  show(car) {
    const { run } = this;
    const context = this.paint(run.placeLabel, [this.clock.start, this.clock.end], this.places);
    if (this.speeds.width !== Math.ceil(this.width) || !this.hasSpeeds) this.paintSpeeds();
    this.hasSpeeds = true;
    context.drawImage(this.speeds, this.left, this.top, this.width, this.height);
    if (car < 0) return;
    for (const style of [{ strokeStyle: "#fff", lineWidth: 4 }, { strokeStyle: FOLLOWED_COLOUR, lineWidth: 2 }]) {
      this.line(context, run, car, run.columns.place, style, (run.lap ?? Infinity) / 2);
    }
  }
}

const PLOTS = [
  { title: "Gap (m)", lines: [["gap", "#0072b2"]] },
  { title: "Time gap (s)", lines: [["time_gap", "#0072b2"]], limit: LONGEST_TIME_GAP },
  { title: "Speed (m/s)", lines: [["speed", "#0072b2"]] },
  {
    title: "m/s²",
    lines: [["law_answer", "#d55e00", "asked for"], ["command", "#999", "after limits"], ["acceleration", "#0072b2", "driven"]],
    limit: HARDEST_ACCELERATION,
  },
];

export class CarPlots {
  constructor(parent, clock, run) {
    this.run = run;
    this.charts = PLOTS.map(({ title }) => {
      const canvas = Object.assign(document.createElement("canvas"), { role: "img", ariaLabel: `${title} over time` });
      return new TimeChart(parent.appendChild(canvas), clock);
    });
  }

  show(car) {
    const { run } = this;
    const [first, end] = [run.firstRowOfCar[car], run.firstRowOfCar[car + 1]];
    const span = [first, end - 1].map((row) => run.times[run.columns.frame[row]]);
    PLOTS.forEach(({ title, lines, limit = Infinity }, i) => {
      const chart = this.charts[i];
      const drawn = lines.filter(([name]) => run.columns[name]?.subarray(first, end).some(Number.isFinite));
      const [low, high] = extent([0, ...drawn.flatMap(([name]) => extent(run.columns[name].subarray(first, end)))]);
      const context = chart.paint(title, span, [Math.max(1.05 * low, -limit), Math.min(1.05 * high, limit)]);
      let left = context.measureText(title).width + 10;
      for (const [name, colour, legend = ""] of drawn) {
        chart.line(context, run, car, run.columns[name], { strokeStyle: colour, lineWidth: name === "law_answer" ? 3 : 1.5 });
        Object.assign(context, { fillStyle: colour, textAlign: "left" }).fillText(legend, left, 10);
        left += context.measureText(legend).width + 10;
      }
    });
  }

  draw(time) {
    for (const chart of this.charts) chart.draw(time);
  }
}
