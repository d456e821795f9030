/** Middleware for Express. */

import type { NextFunction, Request, Response } from "express";

import type { Client } from "./client.js";
import type { Decision } from "./decision.js";
import { type Attributes, type Id, NO_RESOURCE, type Principal, type Query, type Resource } from "./types.js";
import { invalid, isAbsent, isRecord, record } from "./values.js";

type Params = Record<string, string>;

/** Reads a part of the question from a request. */
export type FromRequest<T> = (request: Request<Params>, response: Response) => T | Promise<T>;

export interface GuardOptions {
  /** Who sent the request, as your authentication found. `null` and `undefined` mean the anonymous principal. */
  principal: FromRequest<Principal | null | undefined>;
  /** Facts about the request, which conditions read as `env`. */
  env?: FromRequest<Attributes | undefined>;
  /** Answers a request that is denied. The default sends 401 to the anonymous principal, and 403 to any other. */
  onDenied?: (decision: Decision, request: Request<Params>, response: Response) => unknown;
}

export interface RouteOptions {
  /** The user on whose behalf the action is taken. */
  target?: FromRequest<Id | undefined>;
}

export type Middleware = (request: Request<Params>, response: Response, next: NextFunction) => void;

/**
 * Makes the middleware for one route. Without `resource`, the query asks for system rights. If `resource` is a function
 * that gives `null` or `undefined`, the answer is 404.
 */
export type Guard = (
  query: Query | FromRequest<Query>,
  ...rest:
    [] | [resource: Resource | typeof NO_RESOURCE | FromRequest<Resource | null | undefined>, options?: RouteOptions]
) => Middleware;

function isAnonymous(principal: Principal): boolean {
  const id = isRecord(principal) ? principal.id : principal;
  return isAbsent(id) || id === "";
}

/** Returns a function that makes middleware, which lets a request through only if rightsd allows it. */
export function guard(client: Client, options: GuardOptions): Guard {
  record(options, "options", ["principal", "env", "onDenied"]);
  if (typeof options.principal !== "function") throw invalid("options.principal", "a function", options.principal);

  return (query, ...rest) => {
    const [resource, route = {}] = rest.length === 0 ? ([NO_RESOURCE] as const) : rest;
    record(route, "options", ["target"]);

    /** Answers the request itself unless it is allowed. */
    async function admit(request: Request<Params>, response: Response): Promise<boolean> {
      const principal = (await options.principal(request, response)) ?? {};
      const about = typeof resource === "function" ? await resource(request, response) : resource;
      if (isAbsent(about)) {
        response.sendStatus(404);
        return false;
      }
      const asked = typeof query === "function" ? await query(request, response) : query;
      const target = await route.target?.(request, response);
      const env = await options.env?.(request, response);
      const decision = await client.check(principal, asked, about, { target, env });
      if (decision.allowed) return true;
      if (options.onDenied) await options.onDenied(decision, request, response);
      else response.sendStatus(isAnonymous(principal) ? 401 : 403);
      return false;
    }

    return (request, response, next) => {
      admit(request, response).then(
        (isAllowed) => isAllowed && next(),
        // Express reads `next(undefined)` and `next("route")` as "go on", so only an Error may be passed to it.
        (error: unknown) => next(error instanceof Error ? error : new Error("the check failed", { cause: error })),
      );
    };
  };
}
