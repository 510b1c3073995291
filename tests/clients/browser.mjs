// Opens the Chromium on the PATH, and fails on whatever a page should not do.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import axe from "axe-core";
import { chromium } from "playwright-core";

export async function withBrowser(origin, options, work) {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium || command -v chromium-browser"]).toString().trim();
  const browser = await chromium.launch({ executablePath, args: ["--no-proxy-server"] });
  const faults = [];
  try {
    const page = await browser.newPage({ baseURL: origin, ...options });
    page.on("console", (message) => message.type() === "error" && faults.push(`${page.url()}: ${message.text()}`));
    page.on("pageerror", (error) => faults.push(`${page.url()}: ${error}`));
    page.on("request", (request) => !request.url().startsWith(origin) && faults.push(`a request to ${request.url()}`));
    await work(page);
  } finally {
    await browser.close();
  }
  assert.deepEqual(faults, []);
}

export async function checkLayoutAndAccess(page) {
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  const { violations } = await page.evaluate("axe.run({ preload: false })");
  const serious = violations.filter(({ impact }) => ["serious", "critical"].includes(impact));
  assert.deepEqual(serious.map(({ id, nodes }) => `${page.url()}: ${id} at ${nodes[0].html}`), []);
  assert.ok(await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), `${page.url()} is too wide`);
}
