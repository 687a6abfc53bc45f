/** The body of `GET /v1/overview`. The route is compiled against both this and its schema. */
export interface Overview {
  readonly host: string;
  readonly version: string;
  readonly upperBoundsNs: readonly number[];
  readonly ports: readonly PortOverview[];
}

export interface PortOverview {
  readonly name: string;
  readonly role: string;
  readonly mode: string;
  readonly attached: boolean;
  readonly problem?: string;
  readonly queue?: { readonly device: string; readonly qdisc: string };
  readonly warnings: readonly string[];
  readonly results: Readonly<Record<string, number>>;
  readonly residence: readonly number[];
  readonly uncounted: readonly number[];
  readonly imbalance: readonly number[];
}
