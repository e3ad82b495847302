import { cellOf } from './grid.js';

/** The columns of a line of `taxi-trips`, as in the DEBS 2015 file. */
export const COLUMNS = [
  'medallion',
  'hack_license',
  'pickup_datetime',
  'dropoff_datetime',
  'trip_time_in_secs',
  'trip_distance',
  'pickup_longitude',
  'pickup_latitude',
  'dropoff_longitude',
  'dropoff_latitude',
  'payment_type',
  'fare_amount',
  'surcharge',
  'mta_tax',
  'tip_amount',
  'tolls_amount',
  'total_amount',
] as const;

export type Column = (typeof COLUMNS)[number];

/** The columns that the app reads as numbers. */
export const NUMBERS: readonly Column[] = ['pickup_longitude', 'pickup_latitude', 'fare_amount', 'tip_amount'];

export interface Trip {
  readonly pickupTime: number;
  /** Undefined outside the grid. */
  readonly cell: string | undefined;
  /** Fare plus tip. */
  readonly cents: number;
}

/** The trip in a CSV line, or the column that keeps it from being one. */
export function parseTrip(line: string): Trip | { readonly unreadable: Column } {
  const cells = line.split(',');
  const text = (column: Column): string => cells[COLUMNS.indexOf(column)]?.trim() ?? '';
  const number = (column: Column): number => Number(text(column) || Number.NaN);

  // A time with no zone is in UTC, wherever this runs.
  const [, day, time] = /^(\d{4}-\d\d-\d\d)[ T]([\d:.]+)Z?$/.exec(text('pickup_datetime')) ?? [];
  const pickupTime = day ? Date.parse(`${day}T${time}Z`) : Number.NaN;
  if (!(pickupTime >= 0)) return { unreadable: 'pickup_datetime' };
  const unreadable = NUMBERS.find((column) => !Number.isFinite(number(column)));
  if (unreadable) return { unreadable };
  return {
    pickupTime,
    cell: cellOf(number('pickup_longitude'), number('pickup_latitude')),
    cents: toCents(number('fare_amount')) + toCents(number('tip_amount')),
  };
}

/** Sums of whole cents are exact, and sums of dollars are not. */
export function toCents(dollars: number): number {
  return Math.round(dollars * 100);
}

/** A time as the file writes it, such as `2013-01-01 00:02:00`. */
export function timeText(time: number): string {
  return new Date(time).toISOString().slice(0, 19).replace('T', ' ');
}
