// Draws docs/guides/explorer.png from the example policy.

import { explore, launch, project } from "./support.js";

const [explorer, browser] = await Promise.all([explore(["--demo"]), launch()]);
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, deviceScaleFactor: 1.5 });
  await page.goto(`${explorer.url}/objects?id=acrobat`);
  await page.screenshot({ path: project("docs/guides/explorer.png"), fullPage: true });
} finally {
  await Promise.all([browser.close(), explorer.stop()]);
}
