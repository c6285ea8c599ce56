//! Tests of reading data files that have titles, totals or notes besides their rows.

use farhand_pack::rows::{ExtraRows, read_with};

use super::*;

const TABLE: &str = "name,city,kg\nAnn,Oslo,1.5\nBob,Rome,2\n";

fn read(text: &str, extra_rows: ExtraRows) -> Result<Value, String> {
    read_with(text.as_bytes(), "rows.csv".as_ref(), None, extra_rows).map(Value::from)
}

fn clean() -> Result<Value, String> {
    Ok(json!([{"name": "Ann", "city": "Oslo", "kg": "1.5"}, {"name": "Bob", "city": "Rome", "kg": "2"}]))
}

#[test]
fn lines_above_the_heading_are_passed_over() {
    for above in [
        "Weights\n",
        "Weights, May 2030\n",
        "Weights,,\n,,\n",
        "# Exported: 2030-05-01\n# Source: Oslo, Norway\n",
        "# By Ann, Bob, Eve\n",
        "Exported,2030-05-01\nAuthor,Ann\n\n",
        "Report,,\nAuthor,Ann,\n,,\n",
        "Details,,Values\n",
        "1\n2\n3\n4\n5\n6\n7\n\n",
    ] {
        for table in [TABLE.to_owned(), TABLE.replace(',', ";")] {
            let above = if table == TABLE || above.contains(", ") {
                above.to_owned()
            } else {
                above.replace(',', ";")
            };
            assert_eq!(
                read(&format!("{above}{table}"), ExtraRows::Refuse),
                clean(),
                "{above}{table}"
            );
        }
    }

    let pair = Ok(json!([{"user": "ann", "role": "admin"}]));
    assert_eq!(read("Users\nuser,role\nann,admin", ExtraRows::Refuse), pair);
    assert_eq!(
        read("Exported,2030-05-01\n\nid,n\na,1", ExtraRows::Refuse),
        Ok(json!([{"id": "a", "n": "1"}]))
    );

    assert_eq!(
        read("# Users\nuser\nann", ExtraRows::Refuse),
        Ok(json!([{"user": "ann"}]))
    );
}

#[test]
fn a_table_from_markdown_reads_the_same() {
    assert_eq!(read(&format!("```csv\n{TABLE}```\n"), ExtraRows::Refuse), clean());
    let drawn = "| name | city | kg |\n|---|:--|--:|\n| Ann | Oslo | 1.5 |\n| Bob | Rome | 2 |\n";
    assert_eq!(read(drawn, ExtraRows::Refuse), clean());
}

#[test]
fn a_row_that_is_no_data_is_named_or_else_skipped_or_kept_as_asked() {
    let below_heading = |row: &str| TABLE.replacen('\n', &format!("\n{row}\n"), 1);
    for (text, line, kind) in [
        (format!("{TABLE}Total,,3.5"), 4, "a row of totals"),
        (format!("{TABLE}\n\nSumme:,alle,\"3,5\""), 6, "a row of totals"),
        (format!("{TABLE},,3.5"), 4, "a row of totals"),
        (format!("{TABLE}Average,,1.75"), 4, "a row of totals"),
        (format!("{TABLE}Total,,=SUM(C2:C3)"), 4, "a row of totals"),
        (TABLE.replace("Bob", "Subtotal,,1.5\nBob"), 3, "a row of totals"),
        (below_heading(",,kg"), 2, "a row of units"),
        (below_heading(",,-"), 2, "a row of units"),
        (below_heading("(text),-,[stone]"), 2, "a row of units"),
        (TABLE.replace("Bob", "name,city,kg\nBob"), 3, "the heading again"),
        (format!("{TABLE}\nExported by Ann"), 5, "a note below the table"),
    ] {
        let message = read(&text, ExtraRows::Refuse).unwrap_err();
        assert!(
            message.contains(&format!("line {line} (")) && message.contains(kind),
            "{text}: {message}"
        );

        assert_eq!(read(&text, ExtraRows::Skip), clean(), "{text}");
        assert_eq!(
            read(&text, ExtraRows::Keep).unwrap().as_array().unwrap().len(),
            3,
            "{text}"
        );
    }
}

#[test]
fn odd_rows_of_data_stay_data() {
    for text in [
        "case,input\nletters,abc\none,1\ntwo,2",
        "name,qty\n,\"not a number\"\nAnn,1\nBob,2",
        "name,size\na,m\nb,1\nc,2",
        "company,city,staff\nShell,Oslo,5\nBP,Rome,7\nTotal,Paris,9",
        "case,a,b,expected\nproduct,2,3,6\ndifference,5,3,2\nsum,4,4,8",
        "title,year\nAlien,1979\nHeat,1995\nTotal Recall,1990",
        "#,name\n1,Ann\n2,Bob\n3,Eve",
        ",name,n\nx,Ann,1\ny,Bob,2\nz,Eve,3",
        "name,n\n\nAnn,1\nBob,2\nEve",
    ] {
        assert_eq!(
            read(text, ExtraRows::Refuse).map(|rows| rows.as_array().unwrap().len()),
            Ok(3),
            "{text}"
        );
    }

    let message = read("city\nParis, France\nRome, Italy", ExtraRows::Refuse).unwrap_err();
    assert!(message.contains("line 2 has a cell with no heading"), "{message}");
}

#[test]
fn lines_of_json_may_have_comments_and_commas_and_a_bad_one_is_named() {
    let read = |text: &str| farhand_pack::rows::read(text.as_bytes(), "rows.jsonl".as_ref(), None).map(Value::from);
    assert_eq!(
        read("// Exported\n{\"a\": 1},\n{\"a\": 2,}\n"),
        Ok(json!([{"a": 1}, {"a": 2}]))
    );
    let message = read("{\"a\": 1}\n{\"a\": 2}\n{\"a\": NaN}").unwrap_err();
    assert!(message.contains("line 3, column"), "{message}");
}
