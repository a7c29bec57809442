//! Headless Chromium in one site, driven as a person would use it.
//!
//! With `GRANARY_SCREENSHOTS=FOLDER`, each page that a test inspects is saved there.

use std::{
    env, fs,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Child,
    str::FromStr,
};

use anyhow::{Context, ensure};
use fantoccini::{ClientBuilder, Locator, elements::Element, wd::WebDriverCompatibleCommand};
use hyper_util::client::legacy::connect::HttpConnector;
use reqwest::{Method, Url};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Node, eventually, in_time};

/// Stands for 127.0.0.1, without the privileges that browsers give to loopback.
pub const HOST: &str = "granary.test";

pub struct Browser {
    session: fantoccini::Client,
    _driver: Driver,
    home: TempDir,
}

struct Driver(Child);

impl Drop for Driver {
    fn drop(&mut self) {
        kill_process_group(Pid::from_child(&self.0), Signal::KILL).unwrap();
        self.0.wait().unwrap();
    }
}

impl Browser {
    /// Starts one in the site of `node`.
    pub async fn beside(node: &Node) -> Self {
        let home = TempDir::with_prefix("granary-browser-").unwrap();
        let log = home.path().join("log");
        let mut command = node.site().command("chromedriver", home.path());
        command.arg("--port=0").env("TMPDIR", home.path()).env("LANG", "C.UTF-8").process_group(0);
        let driver = Driver(command.stdout(fs::File::create(&log).unwrap()).spawn().unwrap());
        let port: u16 = eventually(async || {
            let log = fs::read_to_string(&log)?;
            let (_, rest) =
                log.split_once("successfully on port ").context("chromedriver starts")?;
            Ok(rest.split_once('.').context("the line is whole")?.0.parse()?)
        })
        .await;

        // No other name resolves, so the browser reaches only what the test has set up.
        let hosts = format!(
            "--host-resolver-rules=MAP {HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.*, EXCLUDE 10.*"
        );
        let switches = "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --hide-scrollbars \
                        --no-proxy-server --disable-component-update --remote-debugging-pipe";
        let capabilities = json!({
            "goog:loggingPrefs": { "browser": "WARNING" },
            "goog:chromeOptions": {
                "args": switches.split(' ').chain([hosts.as_str()]).collect::<Vec<_>>(),
            },
        });
        let connect = node.site().run(async move {
            let mut builder = ClientBuilder::new(HttpConnector::new());
            builder.capabilities(serde_json::from_value(capabilities).unwrap());
            builder.connect(&format!("http://127.0.0.1:{port}")).await
        });
        let browser = Self { session: in_time(connect).await.unwrap(), _driver: driver, home };
        browser.resize(1200, 800).await;
        browser
    }

    pub async fn open(&self, url: &str) {
        in_time(self.session.goto(url)).await.unwrap();
    }

    pub async fn sign_in(&self, token: &str) {
        self.fill("[name=token]", token).await;
        self.press("Sign in").await;
        self.sees("header", "Sign out").await;
    }

    pub async fn find(&self, css: &str) -> Element {
        eventually(async || Ok(self.session.find(Locator::Css(css)).await?)).await
    }

    pub async fn fill(&self, css: &str, text: &str) {
        self.find(css).await.send_keys(text).await.unwrap();
    }

    /// Clicks the first button or link with this text.
    pub async fn press(&self, label: &str) {
        self.click(Locator::XPath(&format!(
            "//*[self::a or self::button][normalize-space()='{label}']"
        )))
        .await;
    }

    pub async fn click(&self, locator: Locator<'_>) {
        // A live page may replace the element between the two steps.
        eventually(async || Ok(self.session.find(locator).await?.click().await?)).await;
    }

    /// Says yes to the page's question.
    pub async fn confirm(&self) {
        eventually(async || Ok(self.session.accept_alert().await?)).await;
    }

    /// Waits until an element shows `text`, and returns all that it shows.
    pub async fn sees(&self, css: &str, text: &str) -> String {
        eventually(async || {
            let shown = self.session.find(Locator::Css(css)).await?.text().await?;
            ensure!(shown.contains(text), "{css} shows {shown:?}, not {text:?}");
            Ok(shown)
        })
        .await
    }

    pub async fn evaluate(&self, expression: &str) -> Value {
        self.session.execute(&format!("return {expression}"), Vec::new()).await.unwrap()
    }

    pub async fn until(&self, condition: &str) {
        eventually(async || {
            ensure!(self.evaluate(condition).await == true, "not yet {condition}");
            Ok(())
        })
        .await;
    }

    /// Waits for a download to finish, and takes it out of the folder.
    pub async fn downloaded(&self, name: &str) -> Vec<u8> {
        let path = self.home.path().join("Downloads").join(name);
        let bytes = eventually(async || {
            let partial = path.with_added_extension("crdownload");
            ensure!(path.exists() && !partial.exists(), "{name} has not arrived");
            Ok(fs::read(&path)?)
        });
        let bytes = bytes.await;
        fs::remove_file(path).unwrap();
        bytes
    }

    /// Puts a file on the user's disk.
    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.home.path().join("own").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    /// Drags a file or a folder onto the page.
    pub async fn drop_in(&self, path: &Path) {
        for step in ["dragEnter", "dragOver", "drop"] {
            let data = json!({ "items": [], "files": [path], "dragOperationsMask": 1 });
            self.devtools(
                "Input.dispatchDragEvent",
                json!({ "type": step, "x": 300, "y": 200, "data": data }),
            )
            .await;
        }
    }

    pub async fn allow_scripts(&self, allowed: bool) {
        self.devtools("Emulation.setScriptExecutionDisabled", json!({ "value": !allowed })).await;
    }

    /// Demands that the page fits a phone and a desktop, and that no page so far has thrown an
    /// error or run into its own security policy.
    pub async fn inspect(&self, name: &str) {
        let folder = env::var_os("GRANARY_SCREENSHOTS").map(PathBuf::from);
        for (width, scheme) in [(375, "dark"), (1200, "light")] {
            self.resize(width, 800).await;
            if let Some(folder) = &folder {
                let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
                self.devtools("Emulation.setEmulatedMedia", json!({ "features": features })).await;
                let height = self.evaluate("document.documentElement.offsetHeight").await;
                self.resize(width, height.as_u64().unwrap()).await;
                let picture = self.session.screenshot().await.unwrap();
                fs::write(folder.join(format!("{name}-{width}.png")), picture).unwrap();
                self.resize(width, 800).await;
            }
            let needed = self.evaluate("document.documentElement.scrollWidth").await;
            assert!(
                needed.as_u64().unwrap() <= width,
                "{name} is {needed} wide on a screen of {width}"
            );
        }
        assert_eq!(self.faults().await, [""; 0], "{name}");
    }

    /// The errors that pages have logged since the last call.
    pub async fn faults(&self) -> Vec<String> {
        let log = self
            .session
            .issue_cmd(Extension("se/log", json!({ "type": "browser" })))
            .await
            .unwrap();
        // Each refusal that a test asks for is logged as a failure of the network.
        let faults = log.as_array().unwrap().iter();
        let faults = faults.filter(|line| line["level"] == "SEVERE" && line["source"] != "network");
        faults.map(|line| line["message"].to_string()).collect()
    }

    async fn resize(&self, width: u64, height: u64) {
        let screen =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.devtools("Emulation.setDeviceMetricsOverride", screen).await;
    }

    async fn devtools(&self, command: &str, parameters: Value) {
        let call = Extension("goog/cdp/execute", json!({ "cmd": command, "params": parameters }));
        in_time(self.session.issue_cmd(call)).await.unwrap();
    }
}

/// One of chromedriver's own commands.
#[derive(Debug)]
struct Extension(&'static str, Value);

impl WebDriverCompatibleCommand for Extension {
    fn endpoint(&self, base: &Url, session: Option<&str>) -> Result<Url, <Url as FromStr>::Err> {
        base.join(&format!("session/{}/{}", session.unwrap(), self.0))
    }

    fn method_and_body(&self, _: &Url) -> (Method, Option<String>) {
        (Method::POST, Some(self.1.to_string()))
    }
}
