//! Reading a log file into a workload.

use std::{
    collections::HashMap,
    fs::File,
    io::{BufRead, BufReader, Cursor, Read},
    net::IpAddr,
    path::Path,
};

use anyhow::ensure;
use flate2::bufread::MultiGzDecoder;

use super::{Columns, Request, Workload, common_log, table::Layout};

const LARGEST_FILE: u64 = 5 << 40;
/// How much of a log is looked at to tell its format.
const SAMPLE: u64 = 64 << 10;

/// A line that could be read.
pub(super) enum Line {
    Download { time: f64, client: u32, object: String, size: u64 },
    Other,
}

impl Line {
    pub(super) fn new(
        time: f64,
        client: &str,
        object: String,
        size: u64,
        status: u16,
    ) -> Option<Self> {
        if client.is_empty() || object.is_empty() || size > LARGEST_FILE {
            None
        } else if size > 0 && matches!(status, 200 | 206) {
            Some(Self::Download { time, client: neighbourhood(client), object, size })
        } else {
            Some(Self::Other)
        }
    }
}

/// A hash of the client's /16, IPv6 /32 or registered domain.
fn neighbourhood(client: &str) -> u32 {
    let client = client.to_ascii_lowercase();
    let host = client.split('/').next().unwrap_or_default();
    let labels: Vec<_> = host.split('.').collect();
    let key = match (host.parse::<IpAddr>().map(|address| address.to_canonical()), &labels[..]) {
        (Ok(IpAddr::V4(address)), _) => address.octets()[..2].to_vec(),
        (Ok(IpAddr::V6(address)), _) => address.octets()[..4].to_vec(),
        // Some publishers mask the last octet with letters.
        (_, [a, b, c, _]) if [a, b, c].iter().all(|octet| octet.parse::<u8>().is_ok()) => {
            [a, b].iter().filter_map(|octet| octet.parse().ok()).collect()
        }
        _ => psl::domain_str(host).unwrap_or(host).into(),
    };
    let mut hash = flate2::Crc::new();
    hash.update(&key);
    hash.sum()
}

/// Reads a plain, gzip or zip file, telling them apart by content.
pub(in crate::replay) fn read(path: &Path, columns: &Columns) -> anyhow::Result<Workload> {
    let mut reader = Reader { columns, workload: Workload::default(), files: HashMap::new() };
    let mut input = BufReader::new(File::open(path)?);
    if input.fill_buf()?.starts_with(b"PK\x03\x04") {
        let mut archive = zip::ZipArchive::new(input)?;
        for index in 0..archive.len() {
            let member = archive.by_index(index)?;
            if member.is_file() && !member.name_raw().starts_with(b"__MACOSX/") {
                reader.unpack(BufReader::new(member))?;
            }
        }
    } else {
        reader.unpack(input)?;
    }
    reader.finish()
}

struct Reader<'a> {
    columns: &'a Columns,
    workload: Workload,
    files: HashMap<String, u32>,
}

impl Reader<'_> {
    fn unpack(&mut self, mut input: impl BufRead) -> anyhow::Result<()> {
        if input.fill_buf()?.starts_with(b"\x1f\x8b") {
            self.read(&mut MultiGzDecoder::new(input))
        } else {
            self.read(&mut input)
        }
    }

    fn read(&mut self, input: &mut dyn Read) -> anyhow::Result<()> {
        let mut sample = Vec::new();
        input.take(SAMPLE).read_to_end(&mut sample)?;
        ensure!(
            !matches!(sample[..], [0xff, 0xfe, ..] | [0xfe, 0xff, ..]),
            "it is in UTF-16; save it as UTF-8"
        );
        let sample = sample.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&sample);
        let text = String::from_utf8_lossy(sample);
        let input = BufReader::new(Cursor::new(sample).chain(input));
        let Some(header) = text.lines().find(|line| !line.trim().is_empty()) else { return Ok(()) };

        if text.lines().any(|line| common_log::parse(line).is_some()) {
            for (line, number) in input.split(b'\n').zip(1..) {
                let line = line?;
                if !line.trim_ascii().is_empty() {
                    self.take(common_log::parse(&String::from_utf8_lossy(&line)), number);
                }
            }
            return Ok(());
        }
        let uses = |delimiter: &u8| header.bytes().filter(|byte| byte == delimiter).count();
        let mut table = csv::ReaderBuilder::new()
            .delimiter([b'\t', b';', b','].into_iter().max_by_key(uses).unwrap_or(b','))
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(input);
        let layout = Layout::new(table.byte_headers()?, self.columns)?;
        let mut record = csv::ByteRecord::new();
        while table.read_byte_record(&mut record)? {
            if !record.as_slice().is_empty() {
                self.take(layout.parse(&record), record.position().map_or(0, csv::Position::line));
            }
        }
        Ok(())
    }

    fn take(&mut self, line: Option<Line>, number: u64) {
        let Workload { requests, sizes, left_out } = &mut self.workload;
        match line {
            Some(Line::Download { time, client, object, size }) => {
                let file = *self.files.entry(object).or_insert_with(|| {
                    sizes.push(0);
                    sizes.len() as u32 - 1
                });
                // A log has the bytes sent, which are fewer when the client gave up.
                sizes[file as usize] = sizes[file as usize].max(size);
                requests.push(Request { time, client, file });
            }
            Some(Line::Other) => left_out.other_lines += 1,
            None => {
                left_out.unreadable_lines += 1;
                left_out.first_unreadable_line.get_or_insert(number);
            }
        }
    }

    fn finish(mut self) -> anyhow::Result<Workload> {
        let Workload { requests, left_out, .. } = &mut self.workload;
        ensure!(
            !requests.is_empty(),
            "it has no downloads ({} unreadable lines, {} others). A download has status 200 or \
             206, a size in plain digits, and a time in Unix seconds or as 2024-03-14 10:00:00",
            left_out.unreadable_lines,
            left_out.other_lines
        );
        requests.sort_by(|a, b| a.time.total_cmp(&b.time));
        let start = requests[0].time;
        requests.iter_mut().for_each(|request| request.time -= start);
        Ok(self.workload)
    }
}
