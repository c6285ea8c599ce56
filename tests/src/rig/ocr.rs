//! Finds text on a display with Tesseract, so that tests can read Farhand's windows and click on their labels.

use super::{Display, Process, wait_for};

/// Enlargements in percent, tried in turn. Tesseract needs larger letters than a screen has, and what it misreads at one
/// size it often reads at another.
const ZOOMS: [usize; 6] = [300, 220, 300, 370, 260, 440];

struct Word {
    text: String,
    centre: (usize, usize),
}

impl Display {
    /// Waits until the screen shows `text`, and returns the centre of its first word.
    #[track_caller]
    pub fn find_text(&self, text: &str) -> (usize, usize) {
        self.find_text_in("eng", text)
    }

    /// Like [`Self::find_text`], in a language as Tesseract names it.
    #[track_caller]
    pub fn find_text_in(&self, language: &str, text: &str) -> (usize, usize) {
        let mut zooms = ZOOMS.into_iter().cycle();

        wait_for(text, || {
            let lines = self.read_lines(language, zooms.next()?);
            for line in &lines {
                for start in 0..line.len() {
                    if starts_with_text(&line[start..], text) {
                        return Some(line[start].centre);
                    }
                }
            }

            let seen: Vec<&str> = lines.iter().flatten().map(|word| word.text.as_str()).collect();
            eprintln!("no `{text}` in {}", seen.join(" "));
            None
        })
    }

    #[track_caller]
    pub fn click_text(&self, text: &str) {
        self.click_at(self.find_text(text));
    }

    /// Reads the lines of light text on the screen.
    fn read_lines(&self, language: &str, zoom: usize) -> Vec<Vec<Word>> {
        let folder = tempfile::tempdir().unwrap();
        let [small, large] = ["small.pgm", "large.png"].map(|name| folder.path().join(name).display().to_string());
        std::fs::write(&small, self.capture_inverted_pgm()).unwrap();

        let scale = format!("scale=iw*{zoom}/100:-1");
        self.run("ffmpeg", &["-v", "error", "-i", &small, "-vf", &scale, &large]);

        let mut tesseract = self.command("tesseract");
        tesseract
            .args([&large, "-", "-l", language, "--psm", "11", "tsv"])
            .env("OMP_THREAD_LIMIT", "1");
        parse_tsv(&Process::run(&mut tesseract).succeeded().stdout, zoom)
    }

    /// Everything that is darker than text becomes white, which removes the outlines of buttons.
    fn capture_inverted_pgm(&self) -> Vec<u8> {
        let image = self.capture();
        let height = image.pixels.len() / image.width;

        let mut file = format!("P5 {} {height} 255\n", image.width).into_bytes();
        for pixel in image.pixels {
            let red = (pixel >> 16) as u8;
            file.push(255 - red.saturating_sub(85).saturating_mul(2));
        }
        file
    }
}

/// Parses Tesseract's table, in which a row of level 4 starts a line and a row of level 5 is a word.
fn parse_tsv(table: &str, zoom: usize) -> Vec<Vec<Word>> {
    let mut lines = Vec::new();

    for row in table.lines() {
        let cells: Vec<&str> = row.split('\t').collect();
        let number = |column: usize| cells[column].parse::<usize>().unwrap();
        let middle = |start: usize, size: usize| (2 * start + size) * 50 / zoom;

        match cells[0] {
            "4" => lines.push(Vec::new()),
            "5" => {
                let [left, top, width, height] = [6, 7, 8, 9].map(number);
                let word = Word {
                    text: cells[11].to_owned(),
                    centre: (middle(left, width), middle(top, height)),
                };
                lines.last_mut().unwrap().push(word);
            }
            _ => {}
        }
    }
    lines
}

/// Spaces are ignored, and so is case after the first letter.
fn starts_with_text(words: &[Word], text: &str) -> bool {
    let seen: String = words.iter().map(|word| word.text.as_str()).collect();
    let wanted = text.replace(' ', "");
    seen.chars().next() == wanted.chars().next() && seen.to_lowercase().starts_with(&wanted.to_lowercase())
}
