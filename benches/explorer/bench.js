// Opens every view of the explorer in Chromium, on a small policy and on a large one, in alternating rounds.
// It exits with 1 if the median of any view is a second or more.

import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

import { explore, launch } from "../../tests/browser/support.js";

const [OBJECTS = 1_000_000, ROLES = 10_000, ROUNDS = 5] = process.argv.slice(2).map(Number);
const LIMIT_MS = 1000;

/**
 * Half of the documents are in one folder, and the rest in 1,000 folders. Roles form a tree with eight branches.
 * There are two users for each role. The new policy changes 100 folders.
 * @type {(objects: number, roles: number, isNew: boolean) => string}
 */
function policy(objects, roles, isNew) {
  /** @type {(count: number, line: (n: number) => string) => string} */
  const lines = (count, line) => Array.from({ length: count }, (_, n) => `  ${line(n)}\n`).join("");
  const folders = Math.min(1000, roles);
  return `rights: [{name: upload, parameters: [{name: max_bytes, type: integer}]}]
types: {folder: {}, doc: {rights: [comment, share, upload], permission_node: /app/m0}}
permissions:
${lines(folders, (n) => `- /app/m${n % 20}/action${n}`)}roles:
${lines(roles, (n) => `role${n}: {includes: [${n ? `role${(n - 1) >> 3}` : ""}], permissions: [/app/m${n % 10}], content: {kind${n % 20}: [Read, Update]}}`)}users:
${lines(2 * roles, (n) => `user${n}: {roles: [role${n % roles}], contexts: {site${n % 50}: [role${(n * 7) % roles}]}}`)}objects:
  root: {type: folder, acl: [{role: role1, allow: [read]}]}
${lines(folders, (n) => `folder${n}: {type: folder, parent: root, inherit: ${n % 10 !== 9}, acl: [{role: role${roles - 1 - n}, allow: [read, ${isNew && n < 100 ? "share" : "write"}]}]}`)}${lines(objects - folders - 1, (n) => `doc${n}: {type: doc, parent: folder${n % 2 ? n % folders : 0}}`)}`;
}

/**
 * Each view, with its address and an element that only the finished view has.
 * @type {(roles: number) => [string, string, string][]}
 */
const views = (roles) => [
  ["The root of the tree", "/objects", ".matrix"],
  ["A folder with half of all objects", "/objects?id=folder0", ".matrix"],
  ["An object among those", "/objects?id=doc8", ".matrix"],
  ["An object that few may open", "/objects?id=folder9", ".cut"],
  ["A search of objects that finds none", "/objects?search=nothing", ".tree .empty"],
  ["An answer", `/ask?principal=user${roles - 1}&resource=doc8&rights=read`, ".deciding .cited"],
  ["An answer about an unknown object", "/ask?principal=user1&resource=dco8&rights=read", ".verdict"],
  ["Completion that finds none", "/names?kind=object&search=nothing", "body:empty"],
  ["Users", "/people", "tbody"],
  ["A user", `/people/user?id=user${roles - 1}`, ".chip"],
  ["A user who may delete nothing", "/people/user?id=user0&rights=delete", ".matrix"],
  ["Roles", "/people/roles", ".graph"],
  ["The role that all others include", "/people/role?name=role0", ".graph"],
  ["Content permissions", "/people/content", "tbody .pill"],
  ["Changes", "/change", ".changes"],
  ["A witness", `/change/witness?principal=user${roles - 1}&resource=doc8&rights=share`, ".sides"],
];

/** @type {(times: number[]) => number} */
const median = (times) => times.toSorted((a, b) => a - b)[times.length >> 1];

/** @type {(times: number[]) => string} */
const summary = (times) => `${median(times).toFixed(0)} (${Math.min(...times).toFixed(0)}–${Math.max(...times).toFixed(0)})`;

const directory = mkdtempSync(join(tmpdir(), "explorer-"));
const browser = await launch();
const sides = [];
try {
  const page = await browser.newPage();
  for (const [objects, roles] of [[100, 20], [OBJECTS, ROLES]]) {
    const [old, edited] = ["old", "new"].map((name) => join(directory, `${name}-${objects}.yaml`));
    writeFileSync(old, policy(objects, roles, false));
    writeFileSync(edited, policy(objects, roles, true));
    const started = performance.now();
    const explorer = await explore(["--policy", edited, "--against", old]);
    const side = { explorer, views: views(roles), times: views(roles).map(() => /** @type {number[]} */ ([])) };
    sides.push(side);
    const loaded = performance.now();
    await page.goto(`${explorer.url}/change`);
    await page.waitForSelector(".changes", { timeout: 300_000 });
    const seconds = [loaded - started, performance.now() - loaded].map((time) => (time / 1000).toFixed(1));
    console.error(`${objects} objects: both policies loaded in ${seconds[0]} s, and were compared in ${seconds[1]} s more`);
  }
  for (let round = 0; round < ROUNDS; round++) {
    for (const { explorer, views, times } of sides) {
      for (const [at, [name, path, selector]] of views.entries()) {
        await page.goto(explorer.url + path);
        const [time, isShown] = await page.evaluate((selector) => {
          const [navigation] = /** @type {PerformanceNavigationTiming[]} */ (performance.getEntriesByType("navigation"));
          return [navigation.loadEventStart, document.querySelectorAll(selector).length];
        }, selector);
        if (!isShown) throw new Error(`"${name}" did not show ${selector}`);
        times[at].push(time);
      }
    }
  }
  const [small, large] = sides;
  console.log(`Milliseconds from navigation to the load event: the median and the range of ${ROUNDS} rounds.\n`);
  console.log(`| View | 100 objects, 20 roles | ${OBJECTS.toLocaleString("en")} objects, ${ROLES.toLocaleString("en")} roles | Ratio |\n|---|---:|---:|---:|`);
  for (const [at, [name]] of large.views.entries()) {
    const ratio = median(large.times[at]) / median(small.times[at]);
    console.log(`| ${name} | ${summary(small.times[at])} | ${summary(large.times[at])} | ${ratio.toFixed(1)} |`);
  }
  process.exitCode = large.times.some((times) => median(times) >= LIMIT_MS) ? 1 : 0;
} finally {
  await Promise.all([browser.close(), ...sides.map(({ explorer }) => explorer.stop())]);
  rmSync(directory, { recursive: true });
}
