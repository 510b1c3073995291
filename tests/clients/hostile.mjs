// Takes a registry's URL and the paths of pages with hostile text in them. The policy is switched off, so that the markup
// itself is tried.
import assert from "node:assert/strict";
import { withBrowser } from "./browser.mjs";

const [origin, ...paths] = process.argv.slice(2);
const DANGEROUS = "main :is(script, style, iframe, [onerror], [onload], [style], [href^='javascript' i], img[src^='http'])";

await withBrowser(origin, { bypassCSP: true }, async (page) => {
  for (const path of paths) {
    await page.goto(path);
    assert.equal(await page.evaluate("window.ran"), undefined, path);
    assert.equal(await page.locator(DANGEROUS).count(), 0, path);
  }
});
