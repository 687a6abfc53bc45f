import { GIVEN_UP, MEASURED, SET_UP } from './catalogue.js';

const CATALOGUE = { ...GIVEN_UP, ...SET_UP, ...MEASURED };

export type WarningCode = keyof typeof CATALOGUE;
export const WARNING_CODES = Object.keys(CATALOGUE) as WarningCode[];

export interface Warning {
  readonly code: WarningCode;
  readonly cause: string;
  readonly cure: string;
}

export function warning<Code extends WarningCode>(
  code: Code,
  ...details: Parameters<(typeof CATALOGUE)[Code]>
): Warning {
  const word = CATALOGUE[code] as (...all: typeof details) => readonly [string, string];
  const [cause, cure] = word(...details);
  return { code, cause, cure };
}

export const textOf = ({ cause, cure }: Warning): string => `${cause}; ${cure}.`;

/** A port's warnings, in each form that the API gives. */
export interface PortWarnings {
  readonly warningDetails: readonly Warning[];
  /** The same, each as a sentence. */
  readonly warnings: readonly string[];
  /** Those that say what ntptc has switched off, since it would do harm here. */
  readonly givenUp?: readonly string[];
  /** Those that come from traffic, and so are known to cost accuracy. */
  readonly measured?: readonly string[];
}

export function portWarnings(all: readonly Warning[]): PortWarnings {
  const among = (group: object): string[] => all.filter(({ code }) => code in group).map(textOf);
  return {
    warningDetails: all,
    warnings: all.map(textOf),
    givenUp: among(GIVEN_UP),
    measured: among(MEASURED),
  };
}
