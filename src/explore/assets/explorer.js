// Adds to pages that work without it: following the policy, searching as one types, completion and copying.
// All markup comes from the server, which escapes it. This script never builds markup from a name.

const FOLLOW_MS = 400;
const TYPING_MS = 120;

/** @type {(selector: string, root?: ParentNode) => HTMLElement[]} */
const all = (selector, root = document) => /** @type {HTMLElement[]} */ ([...root.querySelectorAll(selector)]);

/** @type {(id: string) => HTMLElement} */
const element = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @typedef {HTMLInputElement | HTMLTextAreaElement} TextField */

/** @type {(target: EventTarget | null) => target is TextField} */
const isField = (target) => target instanceof HTMLInputElement || target instanceof HTMLTextAreaElement;

/** @type {(event: Event, selector: string) => HTMLElement | null} */
const closest = (event, selector) => (event.target instanceof Element ? event.target.closest(selector) : null);

/** @type {(form: HTMLFormElement, names?: string[]) => URLSearchParams} */
function filledFields(form, names) {
  const pairs = [...new FormData(form)].map(([name, value]) => [name, String(value)]);
  return new URLSearchParams(pairs.filter(([name, value]) => value && (names?.includes(name) ?? true)));
}

/** @type {WeakMap<object, AbortController>} */
const pending = new WeakMap();

/**
 * Fetches HTML after a delay. Gives null if the call failed, or if a later one for the same `owner` overtook it.
 * @type {(owner: object, url: string, delay?: number) => Promise<Document | null>}
 */
async function fetchLatest(owner, url, delay = 0) {
  const controller = new AbortController();
  pending.get(owner)?.abort();
  pending.set(owner, controller);
  try {
    await new Promise((resolve) => setTimeout(resolve, delay));
    const response = await fetch(url, { signal: controller.signal });
    return new DOMParser().parseFromString(await response.text(), "text/html");
  } catch {
    return null;
  } finally {
    if (pending.get(owner) === controller) pending.delete(owner);
  }
}

// Swapping pages

/**
 * Shows a page in place of this one. What is being typed, the focus and the scroll positions stay.
 * @type {(url: string, delay?: number) => Promise<boolean>}
 */
async function swap(url, delay) {
  const page = await fetchLatest(document, url, delay);
  const [main, source] = ["main", "source"].map((id) => page?.getElementById(id));
  if (!page || !main || !source) return false;
  const focused = document.activeElement;
  const treeScroll = document.getElementById("tree-list")?.scrollTop ?? 0;
  for (const fresh of all("details[id]", main)) {
    const old = document.getElementById(fresh.id);
    if (old) fresh.toggleAttribute("open", old.hasAttribute("open"));
  }
  for (const fresh of all("[data-keep]", main)) {
    const old = document.getElementById(fresh.id);
    if (old && (old === focused || old instanceof HTMLFormElement)) fresh.replaceWith(old);
  }
  element("main").replaceWith(main);
  element("source").replaceWith(source);
  document.title = page.title;
  document.getElementById("tree-list")?.scrollTo(0, treeScroll);
  if (focused instanceof HTMLElement && focused !== document.body) {
    const link = all("a", main).find((it) => it.getAttribute("href") === focused.getAttribute("href"));
    const again = focused.isConnected ? focused : (document.getElementById(focused.id) ?? link ?? main);
    again.focus({ preventScroll: true });
  }
  prepare();
  return true;
}

async function follow() {
  try {
    const stamp = await (await fetch("/stamp")).text();
    element("offline").hidden = true;
    if (stamp !== element("main").dataset.stamp && !pending.has(document) && (await swap(location.href))) {
      element("announcement").textContent = `The page follows the policy as of ${new Date().toLocaleTimeString()}.`;
      // The fields for a right's parameters are left alone, since they hold what was typed.
      all("[data-fragment]:not(:has(input, select, textarea))").forEach(refresh);
    }
  } catch {
    element("offline").hidden = false;
  }
  setTimeout(follow, FOLLOW_MS);
}

/** @type {(form: HTMLFormElement) => Promise<void>} */
async function search(form) {
  const url = `${form.getAttribute("action")}?${filledFields(form)}`;
  if (await swap(url, TYPING_MS)) history.replaceState(null, "", url);
}

/** @type {(part: HTMLElement) => Promise<void>} */
async function refresh(part) {
  const fields = filledFields(/** @type {HTMLFormElement} */ (part.closest("form")), part.dataset.inputs?.split(" "));
  const fragment = await fetchLatest(part, `${part.dataset.fragment}?${fields}`, TYPING_MS);
  if (fragment) part.replaceChildren(...fragment.body.childNodes);
}

/** @type {(field: TextField) => void} */
function refreshDependants(field) {
  all("[data-fragment]")
    .filter((part) => part.dataset.inputs?.split(" ").includes(field.name))
    .forEach(refresh);
}

// Completion

const completions = Object.assign(document.createElement("ul"), { id: "completions", role: "listbox", ariaLabel: "Names" });

/**
 * Where the name under the caret starts and ends: a term of an expression, a line, or the whole field.
 * @type {(field: TextField) => [number, number]}
 */
function nameAtCaret(field) {
  const separators = field.name === "rights" ? ";|+ " : "\n";
  let start = field.selectionStart ?? 0;
  let end = start;
  while (start > 0 && !separators.includes(field.value[start - 1])) start--;
  while (end < field.value.length && !separators.includes(field.value[end])) end++;
  return [start, end];
}

/** @type {(field: TextField) => void} */
function closeCompletions(field) {
  pending.get(completions)?.abort();
  completions.remove();
  ["aria-controls", "aria-activedescendant"].forEach((name) => field.removeAttribute(name));
  if (field.role) field.ariaExpanded = "false";
}

/** @type {(field: TextField) => Promise<void>} */
async function complete(field) {
  const [start, end] = nameAtCaret(field);
  const query = filledFields(/** @type {HTMLFormElement} */ (field.form), ["resource", "type"]);
  query.set("kind", field.dataset.names ?? "");
  query.set("search", field.value.slice(start, end));
  const found = await fetchLatest(completions, `/names?${query}`, TYPING_MS);
  if (!found) return;
  const options = all("li", found);
  const isSettled = options.every((option) => option.dataset.value === query.get("search"));
  const isModifier = field.name === "rights" && field.value[start - 1] === "+";
  closeCompletions(field);
  if (isSettled || isModifier || document.activeElement !== field) return;
  completions.replaceChildren(...options);
  field.after(completions);
  field.setAttribute("aria-controls", completions.id);
  if (field.role) field.ariaExpanded = "true";
}

/** @type {(field: TextField, option: HTMLElement) => void} */
function accept(field, option) {
  field.setRangeText(option.dataset.value ?? "", ...nameAtCaret(field), "end");
  closeCompletions(field);
  refreshDependants(field);
}

/** @type {(event: KeyboardEvent, field: TextField) => void} */
function onCompletionKey(event, field) {
  const options = completions.isConnected ? all("li", completions) : [];
  const at = options.findIndex((option) => option.ariaSelected === "true");
  if (event.key === "Escape") {
    closeCompletions(field);
  } else if (event.key === "Enter" && at >= 0) {
    event.preventDefault();
    accept(field, options[at]);
  } else if (options.length > 0 && (event.key === "ArrowDown" || event.key === "ArrowUp")) {
    event.preventDefault();
    const next = event.key === "ArrowDown" ? (at + 1) % options.length : (at <= 0 ? options.length : at) - 1;
    options.forEach((option, index) => (option.ariaSelected = String(index === next)));
    field.setAttribute("aria-activedescendant", options[next].id);
  } else if (event.key === "ArrowDown" && field instanceof HTMLInputElement) {
    complete(field);
  }
}

// Buttons and keys

/** @type {(button: HTMLElement) => Promise<void>} */
async function copy(button) {
  const text = element(button.dataset.copy ?? "");
  try {
    await navigator.clipboard.writeText(text.textContent ?? "");
    button.textContent = element("announcement").textContent = "Copied";
    setTimeout(() => (button.textContent = "Copy"), 1500);
  } catch {
    // The browser refused the clipboard, so the text is selected for copying by hand.
    text.closest("details")?.setAttribute("open", "");
    getSelection()?.selectAllChildren(text);
  }
}

/** @type {(path: string) => void} */
function addPath(path) {
  const field = /** @type {HTMLTextAreaElement} */ (element("paths"));
  field.value = [...new Set([...field.value.split("\n").filter(Boolean), path])].join("\n");
  element("announcement").textContent = `Added ${path}`;
}

/**
 * The arrow keys move through the tree of objects, and across a matrix.
 * @type {(event: KeyboardEvent) => void}
 */
function onArrowKey(event) {
  const rows = { ArrowUp: -1, ArrowDown: 1 }[event.key] ?? 0;
  const columns = { ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? 0;
  const cell = closest(event, ".matrix td");
  let next;
  if (cell instanceof HTMLTableCellElement && (rows || columns)) {
    const grid = all("tr:has(td)", cell.closest("table") ?? cell);
    const row = grid[grid.findIndex((it) => it.contains(cell)) + rows];
    next = row?.children[cell.cellIndex + columns]?.querySelector("td a");
  } else if (closest(event, ".tree") && rows) {
    const stops = all(".tree input[type=search], .tree a");
    next = stops[stops.findIndex((it) => it === event.target) + rows];
  }
  if (next instanceof HTMLElement) {
    event.preventDefault();
    next.focus();
  }
}

function prepare() {
  for (const field of all("input[data-names]:not([role])")) {
    Object.assign(field, { role: "combobox", ariaAutoComplete: "list", ariaExpanded: "false" });
  }
  for (const node of all(".graph [aria-current]")) {
    const frame = node.closest(".scroll");
    const { left, width } = node.getBoundingClientRect();
    frame?.scrollBy(left + width / 2 - innerWidth / 2, 0);
  }
  const [list, selected] = [document.getElementById("tree-list"), all(".node[aria-current]")[0]];
  const offset = list && selected ? selected.offsetTop - list.scrollTop : 0;
  if (list && (offset < 0 || offset > list.clientHeight - 24) && !isField(document.activeElement)) {
    list.scrollBy(0, offset - list.clientHeight / 2);
  }
}

document.addEventListener("input", ({ target }) => {
  if (!isField(target)) return;
  if (target.form?.matches("[data-search]")) search(target.form);
  if (target.dataset.names) complete(target);
  refreshDependants(target);
});

document.addEventListener("focusout", ({ target }) => {
  if (isField(target) && target.dataset.names) closeCompletions(target);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (isField(event.target) && event.target.dataset.names) {
    onCompletionKey(event, event.target);
  } else if (event.key === "/" && !isField(event.target)) {
    event.preventDefault();
    all("main .search input[type=search], #principal")[0]?.focus();
  } else if (event.key === "Enter" && closest(event, "[name=path-search]")) {
    event.preventDefault();
  } else {
    onArrowKey(event);
  }
});

// The list is used on mousedown, before the field would lose the focus.
completions.addEventListener("mousedown", (event) => {
  event.preventDefault();
  const option = closest(event, "li");
  if (option && isField(document.activeElement)) accept(document.activeElement, option);
});

document.addEventListener("click", async (event) => {
  const target = closest(event, "[data-copy], [data-path], a[data-swap]");
  if (target?.dataset.copy) copy(target);
  if (target?.dataset.path) addPath(target.dataset.path);
  if (target instanceof HTMLAnchorElement && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) {
    event.preventDefault();
    if (await swap(target.href)) history.pushState(null, "", target.href);
  }
});

addEventListener("popstate", () => swap(location.href));

prepare();
follow();
// On a narrow screen the answer is below the form.
if (matchMedia("(width < 860px)").matches) all("#answer .answer, #answer .problem")[0]?.scrollIntoView();
