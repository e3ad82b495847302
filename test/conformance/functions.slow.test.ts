import { test } from 'vitest';
import { useDynalite } from '../functions/apps.js';
import { cases, expectSameOnDynamoDB, NAMES } from './both-ways.js';

const dynalite = useDynalite();

test.each(cases(NAMES))('%s, seed %i: in batches on DynamoDB, as record by record', (name, seed) =>
  expectSameOnDynamoDB(dynalite(), name, seed),
);
