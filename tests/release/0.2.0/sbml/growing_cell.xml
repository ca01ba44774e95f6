<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true">
  <model name="growing_cell" substanceUnits="item" extentUnits="item">
    <annotation>
      <mlssa xmlns="urn:mlssa:model:1">
        <settings name="growing_cell" systemSize="1.0" reason="Amounts are in items." negativeRates="error" container="container"/>
        <signedBoundary/>
        <time unit="minute"/>
        <home species="M" compartment="V"/>
        <home species="P" compartment="V"/>
      </mlssa>
    </annotation>
    <listOfCompartments>
      <compartment id="container" spatialDimensions="3" size="1" constant="true"/>
      <compartment id="V" name="cell volume" spatialDimensions="3" size="1" constant="false"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="M" name="mRNA" compartment="container" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="P" name="protein" compartment="container" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="doubling_time" value="30" constant="true"/>
      <parameter id="added_volume" value="1" constant="true"/>
      <parameter id="added_spread" value="0.15" constant="true"/>
      <parameter id="k_transcription" value="0.5" constant="true"/>
      <parameter id="k_mrna_decay" value="0.2" constant="true"/>
      <parameter id="k_translation" value="4" constant="true"/>
      <parameter id="division_volume" value="2.011313519223611" constant="false"/>
      <parameter id="generation" value="0" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments>
      <initialAssignment symbol="division_volume">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>V</ci><apply><times/><ci>added_volume</ci><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/lognormal">lognormal</csymbol><cn>0</cn><ci>added_spread</ci></apply></apply></apply></math>
      </initialAssignment>
    </listOfInitialAssignments>
    <listOfRules>
      <rateRule variable="V">
        <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><apply><divide/><apply><ln/><cn>2</cn></apply><ci>doubling_time</ci></apply><ci>V</ci></apply></math>
      </rateRule>
    </listOfRules>
    <listOfReactions>
      <reaction id="transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k_transcription</ci><ci>V</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="mrna_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="M" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k_mrna_decay</ci><ci>M</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="translation" reversible="false">
        <listOfProducts>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="M"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>k_translation</ci><ci>M</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
    <listOfEvents>
      <event id="division" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><leq/><ci>division_volume</ci><ci>V</ci></apply></math>
        </trigger>
        <listOfEventAssignments>
          <eventAssignment variable="V">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><ci>V</ci><cn>2</cn></apply></math>
          </eventAssignment>
          <eventAssignment variable="M">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol><ci>M</ci><cn>0.5</cn></apply></math>
          </eventAssignment>
          <eventAssignment variable="P">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/binomial">binomial</csymbol><ci>P</ci><cn>0.5</cn></apply></math>
          </eventAssignment>
          <eventAssignment variable="division_volume">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><apply><divide/><ci>V</ci><cn>2</cn></apply><apply><times/><ci>added_volume</ci><apply><csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/distrib/lognormal">lognormal</csymbol><cn>0</cn><ci>added_spread</ci></apply></apply></apply></math>
          </eventAssignment>
          <eventAssignment variable="generation">
            <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><plus/><ci>generation</ci><cn>1</cn></apply></math>
          </eventAssignment>
        </listOfEventAssignments>
      </event>
    </listOfEvents>
  </model>
</sbml>
