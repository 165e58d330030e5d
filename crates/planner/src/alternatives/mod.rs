//! The last stage: offers the planner ways to run a search that it would not have come to.
//!
//! | module | offers | for |
//! |---|---|---|
//! | [`bitmap`] | a bitmap scan at a lower cost | a table |
//! | [`nested_loop`] | a loop that looks up the partners of the matches | a join |
//! | [`derived`] | a filter on one table, from an OR across tables | all the tables of a level |
//! | [`switch`] | a plan switch | a query level that wants only its first rows |
//! | [`generic`] | planning each run anew | a prepared statement |

pub mod bitmap;
pub mod derived;
pub mod generic;
pub mod nested_loop;
pub mod switch;
