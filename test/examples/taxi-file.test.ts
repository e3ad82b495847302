import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { COLUMNS, parseTrip } from '../../examples/taxi/trip.js';
import { readTrips } from '../../scripts/start/trips.js';
import { scratch } from '../offline/folders.js';
import { tripLine } from './trips.js';

const LINES = [tripLine('00:05:00', 10.5, 2.25), tripLine('13:20:00', 7.5, 0.5), tripLine('13:21:00', 3.5, 0.5)];
const CLEAN = `${LINES.join('\n')}\n`;
const TRIPS = [
  { pickupTime: Date.UTC(2013, 0, 13, 0, 5), cell: '156.164', cents: 1275 },
  { pickupTime: Date.UTC(2013, 0, 13, 13, 20), cell: '156.164', cents: 800 },
  { pickupTime: Date.UTC(2013, 0, 13, 13, 21), cell: '156.164', cents: 400 },
];

async function read(content, options = {}) {
  const file = join(scratch(), 'trips.txt');
  writeFileSync(file, content);
  const [trips, bad] = [[], []];
  const onBadRow = ({ message }) => bad.push(message.replace(`${file}, `, ''));
  for await (const rows of readTrips(file, { ...options, onBadRow }))
    trips.push(...rows.map((row) => parseTrip(row.value)));
  return { trips, bad };
}

const reversed = (line) => line.split(',').reverse().join();

test.each([
  ['nothing odd', CLEAN],
  ['a byte-order mark and CRLF', `\ufeff${CLEAN.replaceAll('\n', '\r\n')}`],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['Windows-1252', Buffer.from(CLEAN.replaceAll('CAB1', 'Taxi é'), 'latin1')],
  ['semicolons and decimal commas', CLEAN.replaceAll(',', ';').replaceAll('.', ',')],
  ['quoted fields that hold commas', CLEAN.replace(/[^,\n]+/g, '"$&"').replaceAll('CAB1', 'Cab, yellow')],
  ['a title, a header in capitals and blank rows', `Trips\n\n${COLUMNS.join().toUpperCase()}\n\n${CLEAN}\n,,,\n`],
  ['columns in another order', [COLUMNS.join(), ...LINES].map(reversed).join('\n')],
  ['a flaw in a column that is not used', CLEAN.replace(',1.5,', ',#DIV/0!,')],
  ['American dates', CLEAN.replaceAll('2013-01-13', '1/13/2013')],
  ['European dates', CLEAN.replaceAll('2013-01-13', '13.01.2013')],
])('a file with %s gives the same trips', async (_, content) => {
  expect(await read(content)).toEqual({ trips: TRIPS, bad: [] });
});

test('a bad row is reported with its line, and the others are kept', async () => {
  const rows = [tripLine('00:05:00', '', 1), 'CAB1,L1', tripLine('00:05:00', 'free', 1)];
  const { trips, bad } = await read(`${CLEAN}${rows.join('\n')}`);
  expect(trips).toEqual(TRIPS);
  expect(bad.sort()).toEqual([
    'line 4: fare_amount is empty, and must be a number.',
    expect.stringMatching(/^line 5: the table has 17 columns/),
    expect.stringMatching(/^line 6: "free" in column "fare_amount"/),
  ]);
});

test('a date that reads two ways stops the file until its order is given', async () => {
  const content = CLEAN.replaceAll('2013-01-13', '01/02/2013');
  await expect(read(content)).rejects.toThrow(/line 1: .*--date-order/);
  expect((await read(content, { dateOrder: 'dmy' })).trips[0].pickupTime).toBe(Date.UTC(2013, 1, 1, 0, 5));
});
