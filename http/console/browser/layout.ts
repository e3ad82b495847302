import type { Box, Wire } from './boxes.js';

export const HEIGHT = 44;
const [GAP_X, GAP_Y, MARGIN] = [30, 16, 8];

export interface Place {
  readonly x: number;
  readonly y: number;
  readonly width: number;
}

export interface Layout {
  readonly places: ReadonlyMap<Box | Wire, readonly Place[]>;
  readonly width: number;
  readonly height: number;
}

/**
 * Lays a graph out in columns, from left to right. A box has one place. A wire has one in each column that it crosses,
 * which keeps it from running behind a box.
 */
export function layOut(boxes: readonly Box[], wires: readonly Wire[], widthOf: (box: Box) => number): Layout {
  const ranks = ranksOf(boxes, wires);
  const rank = (box: Box): number => ranks.get(box) ?? 0;
  const columns = Array.from({ length: Math.max(...ranks.values()) + 1 }, (_, at) => [
    ...boxes.filter((box) => rank(box) === at),
    ...wires.filter(({ from, to }) => rank(from) < at && at < rank(to)),
  ]);
  const rows = Math.max(...columns.map(({ length }) => length));
  const places = new Map<Box | Wire, Place[]>();
  const level = (wire: Wire): number | undefined => (places.get(wire) ?? places.get(wire.from))?.at(-1)?.y;
  const pull = (item: Box | Wire): number => {
    const levels = ('from' in item ? [item] : wires.filter(({ to }) => to === item)).flatMap((w) => level(w) ?? []);
    return levels.length > 0 ? levels.reduce((a, b) => a + b) / levels.length : Number.MAX_SAFE_INTEGER;
  };
  let x = MARGIN;
  for (const column of columns) {
    const width = Math.max(0, ...column.map((item) => ('from' in item ? 0 : widthOf(item))));
    for (const [index, item] of column.toSorted((a, b) => pull(a) - pull(b)).entries()) {
      const y = MARGIN + (index + (rows - column.length) / 2) * (HEIGHT + GAP_Y);
      places.set(item, [...(places.get(item) ?? []), { x, y, width }]);
    }
    x += width + GAP_X;
  }
  const loops = wires.some(({ from, to }) => rank(to) <= rank(from));
  return { places, width: x - GAP_X + MARGIN, height: rows * (HEIGHT + GAP_Y) + (loops ? GAP_Y : 0) };
}

/** Each box comes after all that feed it, but for a wire that closes a loop through a topic. */
function ranksOf(boxes: readonly Box[], wires: readonly Wire[]): Map<Box, number> {
  const order: Box[] = [];
  const seen = new Set<Box>();
  const visit = (box: Box): void => {
    if (seen.has(box)) return;
    seen.add(box);
    for (const { from, to } of wires) if (from === box) visit(to);
    order.unshift(box);
  };
  boxes.forEach(visit);
  const ranks = new Map<Box, number>();
  for (const box of order) {
    const before = wires.filter(({ to }) => to === box).map(({ from }) => (ranks.get(from) ?? -1) + 1);
    ranks.set(box, Math.max(0, ...before));
  }
  return ranks;
}
