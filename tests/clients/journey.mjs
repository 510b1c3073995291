// Takes a registry's URL and its admin token, and uses its pages as a person would.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { checkLayoutAndAccess, withBrowser } from "./browser.mjs";

const [origin, adminToken] = process.argv.slice(2);
const npm = (...words) => execFileSync("npm", words).toString().trim();

async function logIn(page, name, password) {
  await page.getByLabel("User name").fill(name);
  await page.getByLabel("Password").fill(password);
  await page.keyboard.press("Enter");
}

async function read(page, check) {
  const follow = async (name) => {
    await page.getByRole("link", { name, exact: true }).first().click();
    await check(page);
  };
  await page.goto("/");
  await check(page);
  await page.getByRole("searchbox").fill("acme");
  await page.keyboard.press("Enter");
  await page.waitForURL(/search/);
  await check(page);
  for (const name of ["acme.guide", "Resources", "Acme Patient", "colours"]) await follow(name);
  await page.getByRole("cell", { name: "Deep red" }).waitFor();
  for (const name of ["Definition", "paint", "JSON", "Narrative", "Used by", "colours", "Used by", "logic"]) await follow(name);
  for (const name of ["Graph", "acme.guide 2.0.0", "Dependencies", "Versions", "Changes"]) await follow(name);
  await page.getByText("binding preferred → required").waitFor();
}

await withBrowser(origin, { javaScriptEnabled: false }, (page) => read(page, () => {}));
await withBrowser(origin, { colorScheme: "dark", viewport: { width: 360, height: 740 } }, async (page) => {
  await read(page, checkLayoutAndAccess);
  await page.goto("/-/web/login?next=/-/web/admin");
  await logIn(page, "", adminToken);
  for (const name of ["Health", "Users", "Audit log", "admin-token"]) {
    await page.getByRole("link", { name, exact: true }).click();
    await checkLayoutAndAccess(page);
  }
});

await withBrowser(origin, {}, async (page) => {
  await read(page, checkLayoutAndAccess);
  const login = spawn("npm", ["login", "--no-browser"], { stdio: ["ignore", "pipe", "inherit"], timeout: 120_000 });
  const ended = once(login, "exit");
  let printed = "";
  await page.goto(
    await new Promise((resolve) => {
      login.stdout.on("data", (chunk) => (printed += chunk).match(/http\S+\/npm\/\w{64}/g)?.forEach(resolve));
    }),
  );
  await checkLayoutAndAccess(page);
  await logIn(page, "ada", "ada-password");
  await page.getByRole("button", { name: "Log npm in" }).click();
  assert.deepEqual(await ended, [0, null]);
  assert.equal(npm("whoami"), "ada");
  npm("logout");

  await page.getByRole("link", { name: "ada" }).click();
  await page.getByRole("button", { name: "Make token" }).click();
  const token = await page.getByText(/^fhr_\w{64}$/).textContent();
  await checkLayoutAndAccess(page);
  assert.equal(npm("whoami", `--${origin.replace("http:", "")}/:_authToken=${token}`), "ada");

  execFileSync("sh", ["-c", `mkdir package && echo '{"name": "acme.new", "version": "1.0.0"}' >package/package.json && tar czf new.tgz package`]);
  await page.getByLabel("A tarball").setInputFiles("new.tgz");
  await page.getByRole("button", { name: "Publish" }).click();
  await page.getByRole("heading", { name: "acme.new 1.0.0" }).waitFor();
});
