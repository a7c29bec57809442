//! A shared folder as a zip file, read back by Python's `zipfile`.

use std::collections::BTreeMap;

use granary_protocol::Code;
use serde_json::json;

use crate::harness::{Cluster, MIB, Shell, noise};

/// Unpacks an archive, and returns each name with its contents.
async fn unpack(shell: &Shell, archive: &[u8]) -> BTreeMap<String, Vec<u8>> {
    shell.write("folder.zip", archive);
    let script = "import json, zipfile; z = zipfile.ZipFile('folder.zip'); z.extractall('out'); print(json.dumps(z.namelist()))";
    let names: Vec<String> = shell.run("python3", &["-c", script]).await.json();
    names.into_iter().map(|name| (name.clone(), shell.read(&format!("out/{name}")))).collect()
}

#[tokio::test]
async fn a_zip_holds_the_folder_and_nothing_else() {
    let cluster = Cluster::single().await;
    let (owner, shell, large) = (cluster[0].client(), cluster[0].shell(), noise("large", 3 * MIB));
    owner.upload("trip/day 2/報告.bin", large.clone()).await;
    for (key, text) in
        [("trip/../up", "up"), ("trip/empty", ""), ("trip/marker/", ""), ("trip-secret", "no")]
    {
        owner.upload(key, text).await;
    }
    let url = shell.granary(&["share", "data/trip/"]).await.text().trim().to_owned();

    shell.curl(&["-OJ", &format!("{url}?zip=1")]).await.exits(0);
    let whole = [("_/up", &b"up"[..]), ("day 2/報告.bin", &large[..]), ("empty", &[][..])];
    let whole = whole.map(|(name, bytes)| (name.to_owned(), bytes.to_vec()));
    assert!(unpack(&shell, &shell.read("trip.zip")).await == BTreeMap::from(whole));
    let part = owner.anonymous().get(&url).query(&[("zip", "1"), ("prefix", "day 2/")]).await;
    assert!(unpack(&shell, &part.body).await == [("報告.bin".to_owned(), large.to_vec())].into());
}

#[tokio::test]
async fn a_zip_is_one_download() {
    let cluster = Cluster::single().await;
    let (owner, guest) = (cluster[0].client(), cluster[0].client().anonymous());
    for key in ["a", "b"] {
        owner.upload(key, key).await;
    }
    let url = owner.share(json!({ "prefix": "", "max_downloads": 1 })).await.url + "?zip=1";
    guest.head(&url).await.expect(200);
    assert_eq!(unpack(&cluster[0].shell(), &guest.get(&url).await.expect(200).body).await.len(), 2);
    guest.get(&url).await.refused(Code::LinkUsedUp);
    guest.get(url.trim_end_matches("?zip=1")).await.refused(Code::LinkUsedUp);
}
