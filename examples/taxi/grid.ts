/** The grid of the DEBS 2015 Grand Challenge: 300 x 300 cells of 500 m, by the centre of cell `1.1`. */
export const GRID = { latitude: 41.474937, longitude: -74.913585, height: 0.004491556, width: 0.005986, cells: 300 };

/** The cell of a place, as `east.south`, or undefined outside the grid. */
export function cellOf(longitude: number, latitude: number): string | undefined {
  const east = Math.floor((longitude - GRID.longitude) / GRID.width + 1.5);
  const south = Math.floor((GRID.latitude - latitude) / GRID.height + 1.5);
  return [east, south].every((index) => index >= 1 && index <= GRID.cells) ? `${east}.${south}` : undefined;
}
