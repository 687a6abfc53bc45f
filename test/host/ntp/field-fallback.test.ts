import { expect, it } from 'vitest';
import { FieldFallback } from '../../../host/ntp/field-fallback.js';

/** One letter an exchange: answered with the Field, Plain, on the Retry, or lost (-). */
function run(count, answers, fallback = new FieldFallback()) {
  return Array.from({ length: count }, (_, index) => {
    if (!fallback.next()) return 'P';
    if (answers(index)) return (fallback.fieldAnswered(), 'F');
    return fallback.fieldUnanswered() ? (fallback.retryAnswered(), 'R') : '-';
  }).join('');
}

it('gets a sample from every exchange with a server that drops the field, and tries it less often', () => {
  expect(run(13, () => false)).toBe('RRPRPPRPPPPRP');
});

it('goes back to the field at once when the first request was merely lost', () => {
  expect(run(4, (index) => index > 0)).toBe('RFFF');
});

it('does not blame the field for loss once the server has answered it', () => {
  expect(run(9, (index) => index % 4 === 0)).toBe('F---F---F');
});

it('follows a server that is replaced, in both directions', () => {
  const fallback = new FieldFallback();
  expect(run(1000, (index) => index === 0, fallback)).toMatch(/^F-{7}R[RP]+$/);
  expect(run(100, () => true, fallback)).toMatch(/^P{0,64}F+$/);
});
