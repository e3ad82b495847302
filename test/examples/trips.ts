/** A trip from cell 156.164, on 2013-01-13 unless another day is given. */
export const tripLine = (time, fare, tip, day = '2013-01-13') =>
  `CAB1,L1,${day} ${time},${day} ${time},60,1.5,-73.9858,40.7428,-73.97,40.75,CRD,${fare},0.5,0.5,${tip},0,9.5`;

/** Every item of `cell-profit`, through the HTTP API. */
export async function cellProfit(url) {
  const all = [];
  const query = new URLSearchParams({ limit: '1000' });
  for (;;) {
    const { items, cursor } = await (await fetch(`${url}/stores/cell-profit?${query}`)).json();
    all.push(...items);
    if (!cursor) return all;
    query.set('cursor', cursor);
  }
}

export function figuresOf(items) {
  return {
    trips: items.reduce((sum, { value }) => sum + value.trips, 0),
    cells: new Set(items.map(({ key }) => key)).size,
    pairs: items.length,
    cents: items.reduce((sum, { value }) => sum + Math.round(value.profit * 100), 0),
    inexact: items.filter(({ value }) => !/^\d+(\.\d\d?)?$/.test(String(value.profit))).length,
    '156.164': items
      .filter(({ key }) => key === '156.164')
      .map(({ window, value }) => [new Date(window.start).toISOString(), value.trips, value.profit]),
  };
}

/** Those of the first 10,004 trips of the DEBS 2015 file, worked out apart from Millrace in exact decimals. */
export const SAMPLE_FIGURES = {
  trips: 9845,
  cells: 417,
  pairs: 1055,
  cents: 11_772_768,
  inexact: 0,
  '156.164': [
    ['2013-01-01T00:00:00.000Z', 32, 421.63],
    ['2013-01-01T00:15:00.000Z', 84, 902.88],
    ['2013-01-01T00:30:00.000Z', 76, 717.81],
    ['2013-01-01T00:45:00.000Z', 13, 71],
  ],
};
