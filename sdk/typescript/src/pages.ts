/** Fetches the pages of a look-up, and joins them. */

import { type Decision, toDecision } from "./decision.js";
import { CallFailedError } from "./errors.js";
import type * as wire from "./generated/rightsd/v1/lookup.js";

/** How often a look-up starts, when the policy keeps changing between its pages. */
const ATTEMPTS = 3;

export interface Paged {
  nextPageToken: string;
  revision: string;
  undecided?: wire.Undecided | undefined;
}

/** The items that a list leaves out because their check could not be decided. */
export interface Undecided {
  count: number;
  first: Decision;
}

/** The answer to a look-up. `undecided` is absent when no item was left out. */
export type Listing<Page> = Omit<Page, "nextPageToken" | "undecided"> & { undecided?: Undecided };

export async function* pages<Page extends Paged>(
  fetch: (token: string) => Promise<Page>,
): AsyncGenerator<Listing<Page>> {
  let token = "";
  do {
    const { nextPageToken, undecided, ...page } = await fetch(token);
    const first = undecided?.first && toDecision(undecided.first, page.revision);
    yield first ? { ...page, undecided: { count: undecided.count, first } } : page;
    token = nextPageToken;
  } while (token);
}

function append<Page>(whole: Listing<Page>, page: Listing<Page>): Listing<Page> {
  for (const [key, items] of Object.entries<unknown>(page)) {
    // Warnings are about the query, so every page repeats them.
    if (!Array.isArray(items) || key === "warnings") continue;
    // A page can have more holdings than a call can have arguments, so they are not spread.
    const joined = Reflect.get(whole, key) as unknown[];
    for (const item of items) joined.push(item);
  }
  if (whole.undecided) whole.undecided.count += page.undecided?.count ?? 0;
  else if (page.undecided) whole.undecided = page.undecided;
  return whole;
}

/** Joins the pages of one revision. A reload between two pages makes it start again. */
export async function allPages<Page extends Paged>(fetch: (token: string) => Promise<Page>): Promise<Listing<Page>> {
  for (let attempt = 1; ; attempt++) {
    try {
      let whole: Listing<Page> | undefined;
      for await (const page of pages(fetch)) whole = whole ? append(whole, page) : page;
      return whole as Listing<Page>;
    } catch (error) {
      if (attempt === ATTEMPTS || !(error instanceof CallFailedError && error.code === "ABORTED")) throw error;
    }
  }
}
