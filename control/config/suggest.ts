import { distance } from 'fastest-levenshtein';

const MAX_TYPED_LENGTH = 40;

/** The end of an error message that names the word probably meant, or nothing if none is near. */
export function suggestion(typed: unknown, words: readonly string[]): string {
  if (typeof typed !== 'string' || typed.length > MAX_TYPED_LENGTH) return '';
  const [nearest] = words
    .map((word) => ({ word, edits: editsBetween(simplify(typed), simplify(word)) }))
    .filter(({ word, edits }) => edits <= Math.max(1, word.length / 3))
    .sort((a, b) => a.edits - b.edits);
  return nearest ? `; did you mean ${nearest.word}?` : '';
}

/** The edit distance, except that the same letters in any other order count as one edit. */
function editsBetween(a: string, b: string): number {
  const letters = (word: string): string => word.split('').sort().join('');
  return a !== b && letters(a) === letters(b) ? 1 : distance(a, b);
}

function simplify(word: string): string {
  return word.toLowerCase().replace(/[-_ ]/g, '');
}
