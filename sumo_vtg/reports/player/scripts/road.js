// The road from above. Its own coordinates are in m, with y upwards.

import { extent } from "player/data.js";
import { FOLLOWED_COLOUR, SPEED_COLOURS, clearedContext, roundStep } from "player/drawing.js";

const [CAR_LENGTH, CAR_WIDTH, LANE_WIDTH] = [5, 1.9, 3.2]; // m
const FOLLOWING_SCALE = 4; // pixels per m
const STRETCHED_SCALE = 4; // pixels per m across a long, straight road, whose lanes would otherwise be one line
const CLICK_REACH = 20; // pixels

export class RoadView {
  /** `pick` is called with the car that is clicked, and `redraw` when the view has changed. */
  constructor(canvas, run, topSpeed, pick, redraw) {
    Object.assign(this, { canvas, run, topSpeed, redraw, car: -1, zoom: 1, centre: null, drawn: [] });
    const points = run.lanes.flat();
    this.bounds = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
    const [wide, high] = this.bounds.map(([low, top]) => top - low);
    this.isStraight = wide > 12 * high;
    canvas.style.height = this.isStraight ? "11rem" : "min(24rem, 85vw)";
    this.lanes = new Path2D();
    for (const lane of run.lanes) lane.forEach(([x, y], i) => (i ? this.lanes.lineTo(x, y) : this.lanes.moveTo(x, y)));
    this.listen(pick);
  }

  listen(pick) {
    let drag = null;
    this.canvas.addEventListener("pointerdown", (event) => {
      drag = { x: event.offsetX, y: event.offsetY, view: this.view, hasMoved: false };
      this.canvas.setPointerCapture(event.pointerId);
    });
    this.canvas.addEventListener("pointermove", (event) => {
      if (!drag) return;
      const [right, down] = [event.offsetX - drag.x, event.offsetY - drag.y];
      drag.hasMoved ||= Math.hypot(right, down) > 6;
      if (!drag.hasMoved) return;
      const { x, y, along, across } = drag.view;
      this.centre = [x - right / along, y + down / across];
      this.redraw();
    });
    this.canvas.addEventListener("pointercancel", () => (drag = null));
    this.canvas.addEventListener("pointerup", (event) => {
      if (drag && !drag.hasMoved) {
        const distance = ({ x, y }) => Math.hypot(x - event.offsetX, y - event.offsetY);
        const [nearest] = this.drawn.filter((car) => distance(car) < CLICK_REACH).sort((a, b) => distance(a) - distance(b));
        if (nearest) pick(nearest.car);
      }
      drag = null;
    });
  }

  /** Keep this car in the middle, close enough to see its neighbours; or with -1, show all. */
  follow(car) {
    if (car < 0 || this.car < 0) this.zoom = 1;
    Object.assign(this, { car, centre: null, isOverview: false });
  }

  showAll() {
    Object.assign(this, { zoom: 1, centre: null, isOverview: true });
    this.redraw();
  }

  zoomBy(factor) {
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.02), 500);
    this.redraw();
  }

  /** Return the point in the middle of the canvas, and the pixels per m along x and across it. */
  viewOf(rows, time, followedRow) {
    const { run, canvas } = this;
    let [[left, right], [bottom, top]] = this.bounds;
    if (run.isPlatoon && rows.length) {
      [left, right] = extent(Array.from(rows, (row) => run.pointAt(row, time)[0]));
      [left, right] = [left - 25, right + 20];
    }
    const whole = Math.min(canvas.clientWidth / (right - left + 10), canvas.clientHeight / (top - bottom + 10)) * 0.96;
    const point = followedRow < 0 ? [NaN] : run.pointAt(followedRow, time);
    const isFollowing = !this.isOverview && whole < FOLLOWING_SCALE / 2 && !Number.isNaN(point[0]);
    const along = this.zoom * (isFollowing ? FOLLOWING_SCALE : whole);
    const middle = [(left + right) / 2, (bottom + top) / 2];
    const [x, y] = this.centre ?? ((isFollowing || this.zoom > 1) && !Number.isNaN(point[0]) ? point : middle);
    const across = this.isStraight ? Math.max(along, Math.min(STRETCHED_SCALE, canvas.clientHeight / (top - bottom + 12))) : along;
    return { x, y: this.isStraight && !this.centre && across * (top - bottom) < canvas.clientHeight ? middle[1] : y, along, across };
  }

  draw(frame, time) {
    const { run, canvas } = this;
    const rows = run.rowsAt(frame);
    const followedRow = run.rowOf(this.car, frame);
    const { x, y, along, across } = (this.view = this.viewOf(rows, time, followedRow));
    const [left, top] = [canvas.clientWidth / 2 - x * along, canvas.clientHeight / 2 + y * across];
    const context = clearedContext(canvas);

    context.save();
    context.transform(along, 0, 0, -across, left, top);
    Object.assign(context, { strokeStyle: "#d6d6d6", lineWidth: Math.max(0.92 * LANE_WIDTH, 1.2 / across), lineJoin: "round" });
    context.stroke(this.lanes);
    context.restore();

    const [length, width] = [Math.max(CAR_LENGTH * along, 3), Math.max(CAR_WIDTH * across, 3)];
    this.drawn = [];
    for (const row of rows) {
      const front = run.pointAt(row, time);
      const angle = -run.columns.heading[row];
      const car = { car: run.carOfRow[row], x: left + front[0] * along, y: top - front[1] * across };
      [car.x, car.y] = [car.x - (length / 2) * Math.cos(angle), car.y - (length / 2) * Math.sin(angle)];
      if (!(car.x > -length && car.x < canvas.clientWidth + length && car.y > -length && car.y < canvas.clientHeight + length)) continue;
      this.drawn.push(car);
      context.save();
      context.translate(car.x, car.y);
      context.rotate(angle);
      this.drawCar(context, row, length, width, row === followedRow);
      context.restore();
    }
    this.drawRuler(context, along, left);
  }

  drawCar(context, row, length, width, isFollowed) {
    const { speed, law } = this.run.columns;
    context.fillStyle = SPEED_COLOURS[Math.min(Math.round((63 * Math.max(speed[row], 0)) / this.topSpeed), 63)];
    context.fillRect(-length / 2, -width / 2, length, width);
    if (this.run.isControlled[law[row]]) {
      Object.assign(context, { strokeStyle: "#000", lineWidth: length > 8 ? 1.5 : 0.5 });
      context.strokeRect(-length / 2, -width / 2, length, width);
    }
    if (isFollowed) {
      Object.assign(context, { strokeStyle: FOLLOWED_COLOUR, lineWidth: 2.5 });
      context.strokeRect(-length / 2 - 4, -width / 2 - 4, length + 8, width + 8);
    }
  }

  /** Draw a bar of a round length; or along a straight road, marks that stay where they are as the cars pass. */
  drawRuler(context, along, left) {
    const [metres, bottom] = [roundStep(80 / along), this.canvas.clientHeight];
    Object.assign(context, { fillStyle: "#444", textAlign: "left", textBaseline: "alphabetic" });
    if (!this.isStraight) {
      context.fillRect(8, bottom - 8, metres * along, 2);
      context.fillText(`${metres} m`, 8, bottom - 13);
      return;
    }
    for (let mark = Math.ceil(-left / along / metres); left + mark * metres * along < this.canvas.clientWidth; mark++) {
      context.fillRect(left + mark * metres * along, bottom - 14, 1, 14);
      context.fillText(`${Number((mark * metres).toPrecision(12))} m`, left + mark * metres * along + 4, bottom - 4);
    }
  }
}
