// What the canvases share: their size, the colours of speeds, and a pair of axes.

export const FOLLOWED_COLOUR = "#00a878";
const PLASMA = [[13, 8, 135], [126, 3, 168], [204, 71, 120], [248, 149, 64], [245, 205, 35]];

/** Return red, green and blue for a speed, given as a share of the top speed. */
export function speedColour(share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (PLASMA.length - 1);
  const [from, to] = [PLASMA[Math.floor(place)], PLASMA[Math.floor(place) + 1]];
  return from.map((value, i) => Math.round(value + (place % 1) * (to[i] - value)));
}

export const SPEED_COLOURS = Array.from({ length: 64 }, (_, i) => `rgb(${speedColour(i / 63)})`);

/** Give a canvas a pixel for each of the screen's, and return its cleared context, which counts in CSS pixels. */
export function clearedContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const [pixelsWide, pixelsHigh] = [width, height].map((size) => Math.max(Math.round(size * devicePixelRatio), 1));
  if (canvas.width !== pixelsWide || canvas.height !== pixelsHigh) [canvas.width, canvas.height] = [pixelsWide, pixelsHigh];
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "12px system-ui, sans-serif";
  return context;
}

/** Return 1, 2 or 5 times a power of ten, at least `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks([low, high], most) {
  const step = roundStep((high - low) / Math.max(most, 2));
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

/** A signal over time. Its picture is drawn once by `paint`, and each `draw` only adds the cursor. */
export class TimeChart {
  constructor(canvas, clock) {
    Object.assign(this, { canvas, clock, picture: document.createElement("canvas") });
    const seek = (event) => {
      if (event.buttons !== 1 || !this.span) return;
      const [start, end] = this.span;
      clock.jump(start + ((event.offsetX - this.left) / this.width) * (end - start));
    };
    canvas.addEventListener("pointerdown", seek);
    canvas.addEventListener("pointermove", seek);
  }

  /** Draw the axes for a span of time in s and a range of values, and return the picture's context. */
  paint(title, span, range) {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const widened = ([low, high]) => (high - low > 1e-9 ? [low, high] : [low - 0.5, high + 0.5]);
    Object.assign(this, { span: widened(span), range: widened(range), left: 44, top: 22 });
    [this.width, this.height] = [Math.max(width - 56, 1), Math.max(height - 44, 1)];
    const context = clearedContext(this.picture, width, height);
    Object.assign(context, { fillStyle: "#444", strokeStyle: "#e4e4e4", lineWidth: 1, textBaseline: "middle" });
    context.textAlign = "left";
    context.fillText(title, 0, 10);
    context.textAlign = "right";
    for (const value of ticks(this.range, this.height / 28)) {
      context.fillText(value, this.left - 5, this.y(value));
      context.strokeRect(this.left, this.y(value), this.width, 0);
    }
    context.textAlign = "center";
    const times = ticks(this.span, this.width / (40 + 8 * String(Math.round(this.span[1])).length));
    for (const time of times) context.fillText(`${time} s`, Math.min(this.x(time), width - 20), this.top + this.height + 12);
    return context;
  }

  x(time) {
    return this.left + ((time - this.span[0]) / (this.span[1] - this.span[0])) * this.width;
  }

  y(value) {
    return this.top + ((this.range[1] - value) / (this.range[1] - this.range[0])) * this.height;
  }

  /** Draw one car's values as a line, which breaks where one is missing or jumps by more than `largestJump`. */
  line(context, run, car, values, style, largestJump = Infinity) {
    context.save();
    context.beginPath();
    context.rect(this.left, this.top, this.width, this.height);
    context.clip();
    context.beginPath();
    for (let row = run.firstRowOfCar[car]; row < run.firstRowOfCar[car + 1]; row++) {
      const point = [this.x(run.times[run.columns.frame[row]]), this.y(values[row])];
      if (run.goesOn(row - 1) && Math.abs(values[row] - values[row - 1]) <= largestJump) context.lineTo(...point);
      else context.moveTo(...point);
    }
    Object.assign(context, { lineWidth: 1.5, lineJoin: "round" }, style).stroke();
    context.restore();
  }

  draw(time) {
    const [width, height] = [this.canvas.clientWidth, this.canvas.clientHeight];
    const context = clearedContext(this.canvas);
    context.drawImage(this.picture, 0, 0, width, height);
    if (time < this.span[0] - 1e-6 || time > this.span[1] + 1e-6) return;
    for (const [colour, thickness] of [["#fff", 4], ["#000", 1.5]]) {
      context.fillStyle = colour;
      context.fillRect(this.x(time) - thickness / 2, this.top, thickness, this.height);
    }
  }
}
