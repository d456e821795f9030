/** The caller's OpenTelemetry trace, which the server continues. */

import { type Context, context, isSpanContextValid, trace, TraceFlags } from "@opentelemetry/api";

export interface Trace {
  context: Context;
  /** The W3C `traceparent` header. */
  parent: string;
  /** The W3C `tracestate` header. */
  state: string | undefined;
  isSampled: boolean;
}

export function activeTrace(): Trace | undefined {
  const active = context.active();
  const span = trace.getSpanContext(active);
  if (!span || !isSpanContextValid(span)) return undefined;
  const isSampled = (span.traceFlags & TraceFlags.SAMPLED) !== 0;
  const parent = `00-${span.traceId}-${span.spanId}-${isSampled ? "01" : "00"}`;
  return { context: active, parent, state: span.traceState?.serialize(), isSampled };
}
