import { defineApp, StreamsBuilder, serdes } from 'millrace';

export interface Payment {
  email: string;
  amount: number;
}

const EMAIL = /^[^\s@]+@[^\s@.]+(\.[^\s@.]+)+$/;

/** The topic is open to anyone, so the types are checked too. */
const isValid = ({ email, amount }: Payment): boolean =>
  typeof email === 'string' && EMAIL.test(email) && typeof amount === 'number';

const sizeOf = ({ amount }: Payment): 'large' | 'small' => (amount > 500 ? 'large' : 'small');

const builder = new StreamsBuilder();

const payments = builder
  .stream('payments', { key: serdes.string, value: serdes.json<Payment>() })
  .nonNull()
  .filter((_id, payment) => isValid(payment));

payments.filter((_id, payment) => sizeOf(payment) === 'large').to('largepayment');
payments.filter((_id, payment) => sizeOf(payment) === 'small').to('smallpayment');

// How many went each way.
payments.groupBy((_id, payment): string => sizeOf(payment), { name: 'by-size' }).count({ name: 'routed' });

export default defineApp({ id: 'payments', topology: builder.build(), expose: ['routed'] });
