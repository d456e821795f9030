// The explorer in a real Chromium: every view, the keyboard, a live edit, hostile names and accessibility.

import assert from "node:assert/strict";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test } from "node:test";

import axe from "axe-core";

import { explore, launch, project } from "./support.js";

const EXAMPLE = readFileSync(project("config/example/policy.yaml"), "utf8");
const EDITED = EXAMPLE.replace("allow: [read, view]", "allow: [read, view, write]").replace("[service-desk, contractors]", "[staff]");

const browser = await launch();
after(() => browser.close());

/** Opens a page on a policy. The test fails on a script error, a breach of the CSP, a dialog or a foreign request. */
async function open(t, policy, { old = policy, ...options } = {}) {
  const directory = mkdtempSync(join(tmpdir(), "explorer-"));
  const save = (text) => writeFileSync(join(directory, "policy.yaml"), text);
  save(policy);
  writeFileSync(join(directory, "old.yaml"), old);
  const explorer = await explore(["--policy", "policy.yaml", "--against", "old.yaml"], directory);
  const context = await browser.newContext({ baseURL: explorer.url, permissions: ["clipboard-read", "clipboard-write"], ...options });
  const [page, faults] = [await context.newPage(), []];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()) && dialog.dismiss());
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(explorer.url) || faults.push(request.url()));
  t.after(async () => {
    await context.close();
    await explorer.stop();
    rmSync(directory, { recursive: true });
    assert.deepEqual(faults, []);
  });
  return { page, save, explorer };
}

const sees = (page, text, within = "main") => page.locator(within).getByText(text).first().waitFor();
const link = (page, name) => page.getByRole("link", { name }).first();
const verdict = async (page, word) => {
  await page.locator(".verdict h2", { hasText: word }).waitFor();
};
const explain = (page) => Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: "Explain" }).click()]);

async function assertAccessible(page) {
  await page.evaluate(axe.source);
  const { violations, passes } = await page.evaluate(() => window.axe.run());
  assert.ok(passes.length > 10);
  const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
  assert.deepEqual(serious.map(({ id, nodes }) => `${page.url()} ${id}: ${nodes[0].html} ${nodes[0].failureSummary}`), []);
}

const VIEWS = {
  "/objects?id=acrobat": "Entries in force",
  "/objects?id=payroll&search=o": "Cut off by a break",
  "/objects?id=acrobta": "unknown object",
  "/ask": "Why can she",
  "/ask?principal=wendy&resource=acrobat&rule=unpublish&env=freeze%3Dtrue": "Every step",
  "/ask?principal=jamie&type=shipment&paths=read": "Decided by",
  '/ask?principal=wendy&resource=logo&rights-spec={"upload_limit":{"max_bytes":9999999}}': "does not cover",
  "/people": "Roles in a context",
  "/people/user?id=wendy": "Content permissions",
  "/people/roles": "Which role gives which",
  "/people/role?name=service-desk": "Written on the role",
  "/people/content": "included or implied",
  "/change": "Edits that open access",
  "/change/witness?principal=wendy&resource=acrobat&rights=write": "After: Allowed",
};

for (const [look, options] of Object.entries({
  light: { colorScheme: "light" },
  "dark, at a phone's width": { colorScheme: "dark", viewport: { width: 360, height: 740 } },
})) {
  test(`every view fits the screen and has no serious accessibility finding: ${look}`, async (t) => {
    const { page } = await open(t, EDITED, { old: EXAMPLE, ...options });
    for (const [path, text] of Object.entries(VIEWS)) {
      await page.goto(path);
      await sees(page, text);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${path} is too wide`);
      await assertAccessible(page);
    }
  });
}

const LOCAL_ROLES = readFileSync(project("tests/cases/local-roles/policy.yaml"), "utf8").replace("2031", "2999");

for (const viewport of [{ width: 1280, height: 900 }, { width: 360, height: 740 }]) {
  test(`local roles show on an object, in an answer and in a change: ${viewport.width} px`, async (t) => {
    const { page } = await open(t, LOCAL_ROLES, { old: LOCAL_ROLES.replace("2999", "2001"), viewport });
    await page.goto("/objects?id=doc:budget");
    const holder = page.getByRole("group", { name: "Who holds a local role" }).getByRole("row", { name: /^dee/ });
    assert.match(await holder.innerText(), /editor\s+folder:plans\s+2999-01-01T00:00:00Z/);
    await assertAccessible(page);
    await link(page, "ann, write: allowed").click();
    await verdict(page, "Allowed");
    assert.deepEqual(await page.locator(".deciding .pill").allInnerTexts(), ["allows", "gives"]);
    await assertAccessible(page);
    const views = {
      "/people/roles": "local",
      "/people/role?name=editor": "This is a local role",
      "/ask?principal=dee&resource=doc:budget&rights=write&now=3000-01-01T00:00:00Z": "it ended at",
      "/change": "now gives",
    };
    for (const [path, text] of Object.entries(views)) {
      await page.goto(path);
      await sees(page, text);
      assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${path} is too wide`);
    }
  });
}

test("the tree is searched and walked by keyboard, and a cell opens its explanation", async (t) => {
  const { page } = await open(t, EXAMPLE);
  await page.goto("/objects");
  await link(page, /payroll.*inheritance broken/).waitFor();
  await page.keyboard.press("/");
  await page.keyboard.type("ACRO");
  await page.waitForURL(/search=ACRO/);
  assert.equal(await page.locator(".node").count(), 1);
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await page.waitForURL(/id=acrobat/);
  await link(page, "carl, delete: allowed").focus();
  await page.keyboard.press("ArrowRight");
  assert.equal(await page.locator(":focus").getAttribute("aria-label"), "carl, idel: denied by an entry");
  await page.keyboard.press("Enter");
  await verdict(page, "Denied");
  assert.match(await page.locator(".deciding .cited").innerText(), /role: contractors, deny: \[idel\]/);
  await page.getByRole("button", { name: "Copy the Command" }).click();
  await sees(page, "Copied");
  const command = "rightsd explain --policy policy.yaml --principal carl --resource acrobat --rights idel";
  assert.equal(await page.evaluate(() => navigator.clipboard.readText()), command);
  await page.goBack();
  await sees(page, "acrobat", "h1");
});

test("names are completed, and an expression is checked as it is typed", async (t) => {
  const { page } = await open(t, EXAMPLE);
  await page.goto("/ask");
  await page.getByLabel("Who").pressSequentially("wen");
  await page.getByRole("option", { name: "wendy" }).waitFor();
  await assertAccessible(page);
  await page.keyboard.press("ArrowDown");
  await page.keyboard.press("Enter");
  await page.getByLabel("On what").pressSequentially("acr");
  await page.getByRole("option", { name: "acrobat" }).click();
  await page.getByLabel("Rights expression").pressSequentially("read;iup");
  await sees(page, "iupd", "#question .problem");
  await page.getByRole("option", { name: "iupd Update instance" }).click();
  await sees(page, "Needs read and iupd");
  await explain(page);
  await verdict(page, "Allowed");
  assert.equal(new URL(page.url()).search, "?principal=wendy&resource=acrobat&rights=read%3Biupd");
});

test("paths are picked from the tree, and a right's parameters get fields", async (t) => {
  const { page } = await open(t, EXAMPLE);
  await page.goto("/ask?principal=jamie&type=shipment");
  await page.getByRole("radio", { name: "Paths" }).check();
  await page.getByLabel("Search the permission tree").fill("working");
  await page.getByRole("button", { name: "Add /system", exact: true }).waitFor({ state: "detached" });
  await page.getByRole("button", { name: "Add workingState/create as a relative path" }).click();
  await page.getByRole("button", { name: "Add /businessObjects/shipment", exact: true }).click();
  await explain(page);
  await verdict(page, "Allowed");
  assert.deepEqual(new URL(page.url()).searchParams.getAll("paths"), ["workingState/create", "/businessObjects/shipment"]);

  await page.goto("/ask?principal=wendy&resource=logo");
  await page.getByRole("radio", { name: "Parameters" }).check();
  await page.getByLabel("Right", { exact: true }).fill("upload_limit");
  for (const [bytes, word] of [["1048576", "Allowed"], ["1048577", "Denied"]]) {
    await page.getByLabel("max_bytes").fill(bytes);
    await explain(page);
    await verdict(page, word);
    assert.equal(await page.getByLabel("max_bytes").inputValue(), bytes);
  }
});

test("the form works without the script", async (t) => {
  const { page } = await open(t, EXAMPLE, { javaScriptEnabled: false });
  await page.goto("/ask");
  await page.getByLabel("Who").fill("jamie");
  await page.getByLabel("Rights expression").fill("system.config");
  await explain(page);
  await verdict(page, "Allowed");
});

test("an open page follows each save, and a broken edit shows its errors over the last good policy", async (t) => {
  const { page, save, explorer } = await open(t, EXAMPLE);
  await page.goto("/ask?principal=wendy&resource=acrobat&rights=write");
  await verdict(page, "Denied");
  await page.getByLabel("Who").fill("half typed");
  save(EDITED);
  await verdict(page, "Allowed");
  assert.equal(await page.locator(":focus").inputValue(), "half typed");

  save(`\n\n\n${EDITED.replace("role: staff", "role: stuff")}`);
  await sees(page, "stuff", ".banner");
  await verdict(page, "Allowed");
  assert.match(await page.locator(".deciding .cited").innerText(), /allow: \[read, view, write\]/);
  await assertAccessible(page);
  save(EXAMPLE);
  await verdict(page, "Denied");
  await page.locator(".banner").waitFor({ state: "detached" });

  await page.goto("/change");
  await sees(page, "No change in access");
  save(EDITED);
  await link(page, /staff gains write/).click();
  await verdict(page, "Before: Denied");
  await verdict(page, "After: Allowed");
  await explorer.stop();
  await page.getByText("The explorer has stopped").waitFor();
});

test("names that are markup stay text in every view", async (t) => {
  const name = (kind) => `</textarea></title>"'><img src=x onerror=alert(1)><script>alert(1)</script>&amp;#${kind}`;
  const [user, role, inner, type, top, child, context] = ["user", "role", "inner", "type", "top", "child", "context"].map(name);
  const policy = (rights) => ({
    types: { [type]: {} },
    roles: { [role]: { includes: [inner], content: { [type]: ["Read"] } }, [inner]: {} },
    users: { [user]: { roles: [role], contexts: { [context]: [inner] }, attributes: { [user]: user } } },
    objects: { [top]: { type, acl: [{ role: inner, allow: rights }] }, [child]: { type, parent: top, owners: [user], contexts: [context] } },
  });
  const { page } = await open(t, JSON.stringify(policy(["read", "write"]), null, 1), { old: JSON.stringify(policy(["read"])) });
  const staysText = async (text) => {
    await sees(page, text);
    assert.equal(await page.locator("main img, body script, [onerror]").count(), 0);
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${page.url()} is too wide`);
  };
  const follow = async (selector, text) => {
    await page.locator(selector).first().click();
    await staysText(text);
  };
  await page.goto("/objects");
  await follow(".tree ul ul a", context);
  await follow(".matrix a.allow", "Decided by");
  assert.equal(await page.getByLabel("Who").inputValue(), user);
  await page.getByLabel("On what").fill("child");
  await page.getByRole("option", { name: child }).click();
  assert.equal(await page.getByLabel("On what").inputValue(), child);
  await page.goto("/people");
  await follow("tbody a", "included in");
  assert.equal(await page.title(), `${user} · rightsd`);
  await page.goto("/people/roles");
  await follow(".graph a", "Written on the role");
  await page.goto("/people/content");
  await follow("tbody a.pill", "Decided by");
  await page.goto("/change");
  await follow(".changes a", "After: Allowed");
});
